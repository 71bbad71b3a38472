"""What the services share: config, wire messages, stripes, keys and the MQTT link."""

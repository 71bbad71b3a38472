"""A whole site on one machine: workloads, faults, reports and the dashboard."""

"""A client that follows docs/protocol.md and imports nothing of Ringcast.

It stands for other people's clients, so a change that needs an edit here breaks version 1.
It leaves out repair and GF(256), which a lossless run of an XOR scheme does not need.
"""

import asyncio
import base64
import hashlib
import hmac
import http.client
import json
import os
import struct
import tomllib
import zlib
from collections import defaultdict
from urllib.parse import urlsplit

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from msgspec import msgpack

LOOKUP, REPORT, BYE, DIRECTORY, WELCOME, GRANTS = 1, 3, 6, 20, 21, 22


def derive(secret, purpose, salt=None):
    return HKDF(SHA256(), 32, salt, b"ringcast 1 " + purpose).derive(secret)


def xor(parts, length):
    total = 0
    for part in parts:
        total ^= int.from_bytes(part[:length], "little")
    return total.to_bytes(length, "little")


class Member:
    """What a config gives: keys, topics and the scheme."""

    def __init__(self, config):
        self.site = site = tomllib.loads(config.read_text())["site"]
        self.identity, self.root = site["identity"], f"ringcast/{site['id']}"
        self.secret, exchange, verify, scheme = (
            base64.b64decode(site[key])
            for key in ("secret", "server_exchange_key", "server_verify_key", "scheme")
        )
        own = X25519PrivateKey.from_private_bytes(derive(self.secret, b"exchange"))
        self.shared = own.exchange(X25519PublicKey.from_public_bytes(exchange))
        self.server = Ed25519PublicKey.from_public_bytes(verify)
        scheme = json.loads(zlib.decompress(scheme))
        self.K, self.L, self.F = scheme["users"], scheme["access"], scheme["packets"]
        self.nodes, self.messages = scheme["nodes"], scheme["messages"]
        if scheme.get("cyclic"):
            turns = range(self.K)
            self.nodes = [[self._turn(p, s) for p in self.nodes[0]] for s in turns]
            self.messages = [
                [[(user + s) % self.K, self._turn(p, s)] for user, p in message]
                for message in self.messages
                for s in turns
            ]

    def _turn(self, packet, steps):
        return packet // self.K * self.K + (packet + steps) % self.K

    def verified(self, context, signed):
        self.server.verify(signed[-64:], context + b"\0" + signed[:-64])
        return signed[:-64]

    def open_down(self, payload, client, salt):
        """The record's bytes, and the session's salt, which a welcome brings."""
        box = self.verified(b"down", payload)
        header = box[:21] if box[0] == 3 else box[:5]
        salt = header[5:] or salt
        cipher = AESGCM(derive(self.shared, b"down", client + salt))
        return cipher.decrypt(bytes(8) + header[1:5], box[len(header) :], header), salt


class Client(Member):
    def __init__(self, config, mqtt):
        super().__init__(config)
        self.mqtt, self.user = mqtt, int(self.identity.removeprefix("user-"))
        self.client, self.counter, self.salt = os.urandom(8), 0, b""
        self.mine = [(self.user + step) % self.K for step in range(self.L)]
        self.source = {packet: node for node in self.mine for packet in self.nodes[node]}
        self.replies, self.seats, self.ended = {}, {}, set()
        self.slots = defaultdict(lambda: defaultdict(dict))
        self.cancelled = 0  # terms of other users that it has taken out of messages

    async def get(self, name):
        await self._subscribe()
        while not await self._until(lambda: WELCOME in self.replies, self._hello()):
            pass
        while not await self._until(lambda: GRANTS in self.replies, self._send(LOOKUP, 1, [name])):
            pass
        [[file, size, sha256, key, *_]] = self.replies[GRANTS][0]
        ticket, stripe_bytes = (
            int.from_bytes(os.urandom(4)),
            self.F * self.site["packet_bytes"] - 16,
        )
        content = b""
        while len(content) < size:
            stripe = len(content) // stripe_bytes

            def round_(stripe=stripe):
                for number in self.ended & self.seats.keys():
                    for (_, carried, _), _, riders, *_ in self.seats[number]:
                        if carried == stripe and [self.user, ticket] in riders:
                            return number

            while not await self._until(round_, self._report([[ticket, file, stripe]])):
                pass
            sealed = await asyncio.to_thread(self._decode, round_())
            length = min(stripe_bytes, size - len(content)) + 16
            content += AESGCM(key).decrypt(stripe.to_bytes(12), sealed[:length], None)
        await self._report([])
        await self._send(BYE, 0)
        assert hashlib.sha256(content).digest() == sha256
        return content

    async def _subscribe(self):
        levels = self.site["topic_levels"]
        width = min(6, -(-self.K // levels))
        levels = min(levels, -(-self.K // width))
        level, bit = divmod(self.user % (levels * width), width)
        await self.mqtt.subscribe(f"{self.root}/down/{self.identity}/{self.client.hex()}")
        for kind in "round", "data":
            for value in (value for value in range(2**width) if value >> bit & 1):
                await self.mqtt.subscribe(f"{self.root}/{kind}/{'+/' * level}{value}/#")

    def _header(self, kind):
        self.counter += 1
        return bytes([kind]) + self.client + self.counter.to_bytes(4)

    async def _hello(self):
        header = self._header(1)
        tag = hmac.digest(derive(self.shared, b"hello"), header, "sha256")[:16]
        await self.mqtt.publish(f"{self.root}/up/{self.identity}", header + tag)

    async def _send(self, *record):
        header, cipher = (
            self._header(2),
            AESGCM(derive(self.shared, b"up", self.client + self.salt)),
        )
        box = cipher.encrypt(self.counter.to_bytes(12), msgpack.encode(record), header)
        await self.mqtt.publish(f"{self.root}/up/{self.identity}", header + box)

    async def _report(self, wants):
        directory = self.replies.get(DIRECTORY, [0])[0]
        await self._send(REPORT, 0, wants, [], list(self.seats), directory, 0)

    async def _until(self, condition, question):
        """Send `question`, and take messages for a second or until `condition` holds."""
        await question
        try:
            async with asyncio.timeout(1):
                while not condition():
                    message = await anext(self.mqtt.messages)
                    self._take(message.topic.value.split("/")[2], message.payload)
        except TimeoutError:
            return False
        return True

    def _take(self, kind, payload):
        if kind == "down":
            record, self.salt = self.open_down(payload, self.client, self.salt)
            tag, _, *fields = msgpack.decode(record)
            self.replies[tag] = fields
            return
        epoch, frame_key, *_ = self.replies[WELCOME]
        if kind == "round":
            number, seats, *_ = msgpack.decode(self.verified(b"round" + epoch, payload))
            self.seats[number] = seats
            return
        AESGCM(frame_key).decrypt(bytes(4) + payload[:8], payload[-16:], payload[:-16])
        number, count = struct.unpack_from(">IH", payload, 8)
        at = 14
        for _ in range(count):
            slot, offset, length = struct.unpack_from(">III", payload, at)
            self.slots[number][slot][offset] = payload[at + 12 : at + 12 + length]
            at += 12 + length
        if not count:
            self.ended.add(number)

    def _decode(self, number):
        seats = self.seats[number]
        stripes = [seat[0] for seat in seats]
        place = {user: at for at, seat in enumerate(seats) for user, _ in seat[2]}
        coded = {user: at for user, at in place.items() if not seats[at][1]}
        own, length = place[self.user], stripes[place[self.user]][2]
        slots = {
            slot: b"".join(pieces[offset] for offset in sorted(pieces))
            for slot, pieces in self.slots[number].items()
        }

        def read(terms):
            by_node = defaultdict(list)
            for at, packet in terms:
                by_node[self.source[packet]].append([at, packet, 1])
            return [self._read(n, [stripes, [[length, sum_]]]) for n, sum_ in by_node.items()]

        packets = []
        for packet in range(self.F):
            plain = len(self.messages) + own * self.F + packet
            if packet in self.source:
                parts = read([(own, packet)])
            elif plain in slots:
                parts = [slots[plain]]
            else:
                [slot] = [
                    s for s, terms in enumerate(self.messages) if [self.user, packet] in terms
                ]
                others = [
                    (coded[u], p) for u, p in self.messages[slot] if u in coded.keys() - {self.user}
                ]
                self.cancelled += len(others)
                parts = [slots[slot], *read(others)]
            packets.append(xor(parts, length))
        return b"".join(packets)

    def _read(self, node, query):
        url, _ = self.replies[DIRECTORY][1][self.mine.index(node)]
        connection = http.client.HTTPConnection(urlsplit(url).netloc)
        try:
            connection.request("POST", "/v1/read", msgpack.encode(query))
            response = connection.getresponse()
            assert response.status == 200
            return response.read()
        finally:
            connection.close()

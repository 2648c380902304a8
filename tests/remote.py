"""Both ends of a broker: a stand-in for sites, and `emcsite watch` or `collect` as a process."""

import json
import subprocess
import threading

import paho.mqtt.client as paho

from tests.daemon import wait_for
from tests.running import EMCSITE


class Program:
    """`log` is all that it has printed, over all its starts."""

    def __init__(self, log_path, *arguments):
        self._log, self._command = log_path, [*EMCSITE, *map(str, arguments)]
        self.process = None

    @property
    def log(self):
        return self._log.read_text()

    def start(self, wait=True):
        with self._log.open("ab") as log:
            earlier = len(self.log)
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        if wait:
            wait_for(lambda: "Broker: " in self.log[earlier:] or self.process.poll() is not None)
            assert self.process.poll() is None, self.log

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Peer:
    """Publishes under emcsite/, and keeps in `heard` the JSON that comes on one topic filter."""

    def __init__(self, broker, listen="+/cmd", user=None):
        self.heard, self._ready = [], threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        if user:
            self._client.username_pw_set(user, broker.users[user])
        self._client.on_connect = lambda client, *_: client.subscribe(f"emcsite/{listen}", 1)
        self._client.on_subscribe = lambda *_: self._ready.set()
        self._client.on_disconnect = lambda *_: self._ready.clear()
        self._client.on_message = lambda _, __, got: self.heard.append(json.loads(got.payload))
        self._client.reconnect_delay_set(0.1, 0.3)
        self._client.connect("127.0.0.1", broker.port)

    def post(self, topic, payload, qos=1):
        retain = topic.endswith(("/state", "/availability"))
        return self._client.publish(f"emcsite/{topic}", payload, qos, retain)

    def publish(self, topic, payload):
        """Returns once the broker has it."""
        wait_for(self._ready.is_set)
        sent = self.post(topic, payload)
        wait_for(lambda: sent.rc == paho.MQTT_ERR_NO_CONN or sent.is_published())

    def __enter__(self):
        self._client.loop_start()
        wait_for(self._ready.is_set)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        # paho closes its wake-up sockets only when it is collected.
        self._client._reset_sockets()

"""Servers on loopback that take notifications, and can be taken down or made to hang."""

import email
import email.policy
import json
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

SECRET = "s3cr3t-t0ken"


class Webhook:
    """Keeps the JSON body of each POST that it takes in `messages`; it serves for ntfy too.

    Apprise's webhook sends `title`, `message` and `type`. Set `status` to refuse messages, or
    `hangs` to leave them unanswered. After `stop`, `start` listens on the same port again.

        with Webhook() as webhook:
            site_file.write_text(text + webhook.table(site_file.parent))
    """

    def __init__(self):
        self.messages, self.headers = [], []
        self.status, self.hangs, self.attempts, self.port = 200, False, 0, 0
        self._server, self._stopped = None, threading.Event()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    @property
    def url(self):
        return f"json://user:{SECRET}@127.0.0.1:{self.port}/{SECRET}"

    @property
    def titles(self):
        return [message["title"] for message in self.messages]

    @property
    def text(self):
        return "\n".join(message["message"] for message in self.messages)

    def table(self, folder, name="webhook.url", delay="0 s"):
        """Writes the URL's file, and returns the table for the end of a site file."""
        (folder / name).write_text(f"{self.url}\n")
        return f'\n[[notify]]\nurl_file = "{name}"\ndelay = "{delay}"\n'

    def start(self):
        self._stopped.clear()
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        self._server.webhook, self.port = self, self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        self._stopped.set()
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()

    def take(self, body, headers):
        """Returns the status to answer with, if any."""
        self.attempts += 1
        if self.hangs:
            self._stopped.wait()
            return None
        if (status := self.status) == 200:
            self.headers.append(headers)
            self.messages.append(json.loads(body))
        return status


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if status := self.server.webhook.take(body, self.headers):
            # As some services do, a refusal repeats the address with its token.
            reply = json.dumps({"path": self.path}).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    def log_message(self, *_):
        pass


class Mailbox:
    def __init__(self, port):
        self.mails, self.recipients, self.reply = [], [], "250 OK"
        self.url = f"mailto://127.0.0.1:{port}?from=site@lab.test&to=night@lab.test"

    async def handle_DATA(self, _server, _session, envelope):
        self.recipients += envelope.rcpt_tos
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.reply


@contextmanager
def mail_server():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mailbox = Mailbox(port)
    server = Controller(mailbox, "127.0.0.1", port, server_hostname="lab.test", ready_timeout=60)
    server.start()
    try:
        yield mailbox
    finally:
        server.stop()

"""Apprise against real servers on loopback, and the files that hold its URLs."""

import asyncio
import io
import logging
import os
import sys
from collections import Counter
from dataclasses import asdict

import pytest

from controller.notify import apprise_process, delivery
from controller.notify.messages import Message, compose
from controller.notify.notices import Notice, Urgency
from tests.notify.receivers import SECRET, mail_server

HOSTILE = "<b>모뎀</b> *A* @everyone <!channel> [here](x)\r\nBcc: thief@lab.test\x1b[2J"
FAULT = compose("lab", [Notice("fault", Urgency.FAULT, "Fault", (HOSTILE,))], Counter(), "End.")


@pytest.fixture
def deliver(tmp_path, caplog):
    """The child's work in this process, which loads Apprise once for all tests."""

    def call(url, message=FAULT):
        path, log = tmp_path / "target.url", io.StringIO()
        path.write_bytes(url if isinstance(url, bytes) else url.encode())
        request = {"url_files": [str(path)], "message": message and asdict(message)}
        handler, logger = logging.StreamHandler(log), logging.getLogger("apprise")
        logger.addHandler(handler)
        try:
            with caplog.at_level(logging.DEBUG, "apprise"):
                return apprise_process.answer(request, log)[0]
        finally:
            logger.removeHandler(handler)

    return call


def test_a_mail_is_plain_text_to_its_one_recipient(deliver):
    with mail_server() as mailbox:
        assert deliver(mailbox.url) is None
        assert deliver(f"{mailbox.url}&format=html") is None
        mailbox.reply = f"554 No, {SECRET}"
        assert deliver(mailbox.url).endswith(": the mail server answered with the code 554.")
    plain, html, _ = mailbox.mails
    assert set(mailbox.recipients) == {"night@lab.test"}
    assert (plain["Subject"], plain["Bcc"]) == ("lab: Fault", None)
    assert plain.get_content_type() == "text/plain"
    heading, line, _, close = plain.get_content().replace("\u200b", "").splitlines()
    assert (heading, close) == ("Fault", "End.")
    assert line == "<b>모뎀</b> *A* @everyone <!channel> [here](x)  Bcc: thief@lab.test [2J"
    markup = html.get_body(["html"]).get_content()
    assert "모뎀&lt;" in markup
    assert "모뎀<" not in markup


def test_ntfy_gets_text_under_its_topic_and_no_outside_image(deliver, webhook):
    assert deliver(f"# The lab's own\nntfy://127.0.0.1:{webhook.port}/night?mode=private") is None
    assert webhook.messages == [{"topic": "night", "title": "lab: Fault", "message": FAULT.body}]
    assert not {"X-Markdown", "X-Icon"} & set(webhook.headers[0])


def test_a_chat_gets_no_mention_and_no_markdown(deliver, webhook):
    assert deliver(f"mmost://127.0.0.1:{webhook.port}/{SECRET}") is None
    text = webhook.messages[0]["text"]
    assert r"\*A\*" in text
    assert not any(markup in text for markup in ("@everyone", "<!channel>", "](", "<b>"))


@pytest.mark.parametrize("option", ["", "?optional=yes"])
def test_a_refusal_is_a_failure_and_names_no_secret(deliver, webhook, option):
    webhook.status = 401
    assert deliver(webhook.url + option).endswith(": the server answered with the status 401.")
    webhook.stop()
    assert deliver(webhook.url + option).endswith("target.url: the connection was refused.")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"nosuch://{SECRET}@127.0.0.1", "can't use this URL"),
        (f"json://{SECRET}:@:/", "can't use this URL"),
        (f"json://127.0.0.1/{SECRET}?method=poem", "can't use this URL"),
        (f"mailto://me:{SECRET}@127.0.0.1?from=a@lab.test&to=nobody", "no address to send to"),
        (SECRET, "can't use this URL"),
        ("# nothing\n", "must hold one URL"),
        (f"json://127.0.0.1/{SECRET}\njson://127.0.0.1/b", "must hold one URL"),
        (f"json://127.0.0.1/{SECRET * 1000}", "at most 8192 bytes"),
        (f"json://127.0.0.1/{SECRET}".encode("utf-16"), "in UTF-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_url_is_named_by_its_file_alone(deliver, content, words):
    problem = deliver(content, None)
    assert "target.url" in problem
    assert words in problem
    assert SECRET not in problem


def test_a_file_that_is_missing_or_would_never_end_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    request = {"url_files": [tmp_path / "absent", tmp_path / "pipe"], "message": None}
    absent, pipe = apprise_process.answer(request, io.StringIO())
    assert "absent can't be read (No such file or directory)" in absent
    assert "pipe is not a file" in pipe


def test_the_missing_extra_is_named(deliver, webhook, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "pip install 'emcsite[notify]'" in deliver(webhook.url, None)


def test_a_delivery_that_hangs_ends_by_itself(tmp_path, webhook, monkeypatch):
    monkeypatch.setattr(delivery, "TIMEOUT_S", 1)
    webhook.hangs, path = True, tmp_path / "target.url"
    path.write_text(f"{webhook.url}?rto=1000")
    problem = asyncio.run(delivery.send(path, Message("Title", "Body")))
    assert problem == f"{path}: no answer came within 1 s."

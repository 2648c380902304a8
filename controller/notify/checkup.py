"""The targets' share of `emcsite doctor`."""

import asyncio

from controller.errors import InputError
from controller.notify import delivery
from controller.notify.messages import Message
from controller.station.checkup import Check
from controller.station.files.site_file import SiteFile


def url_checks(file: SiteFile) -> list[Check]:
    """Nothing is sent."""
    if not file.notify:
        return []
    try:
        delivery.check_targets(file.url_files)
    except InputError as error:
        return [Check("notify", "fault", str(error))]
    return [Check("notify", "ok", "Apprise can use every URL. --notify sends a test message.")]


async def send_tests(file: SiteFile) -> list[Check]:
    async def send(index: int) -> Check:
        table = file.notify[index]
        body = f"This is a test. The site will tell you of: {', '.join(table.kinds)}."
        if problem := await delivery.send(
            file.url_files[index], Message(f"{file.name}: Test", body)
        ):
            return Check("notify", "fault", problem)
        return Check("notify", "ok", f"{table.url_file}: the test message was taken.")

    return await asyncio.gather(*map(send, range(len(file.notify))))

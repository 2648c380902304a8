import asyncio
import math
import signal
import socket
import threading
import time

import pytest

from hal.sim.clock import ScaledLoop, VirtualLoop, run_virtual, sleep


def now():
    return asyncio.get_running_loop().time()


def test_a_year_passes_and_short_timers_still_fire():
    async def main():
        await asyncio.sleep(365 * 86400)
        await asyncio.sleep(0.002)
        return now(), asyncio.get_running_loop().speed

    assert run_virtual(main()) == (pytest.approx(365 * 86400 + 0.002, abs=1e-6), 1.0)


def test_the_clock_stands_while_a_thread_works_and_goes_on_after_it_fails():
    async def main():
        await asyncio.wait_for(asyncio.to_thread(time.sleep, 0.03), 1)
        held_s = now()
        with pytest.raises(ZeroDivisionError):
            await asyncio.to_thread(divmod, 1, 0)
        await asyncio.sleep(5)
        return held_s, now()

    assert run_virtual(main()) == (0, 5)


def test_a_waiting_signal_beats_a_timeout():
    async def main():
        heard = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, heard.set)
        await asyncio.sleep(1)
        signal.raise_signal(signal.SIGUSR1)
        await asyncio.wait_for(heard.wait(), 5)
        return now()

    assert run_virtual(main()) == 1


@pytest.mark.parametrize("speed", [math.inf, 100])
def test_another_thread_wakes_an_idle_loop(speed):
    async def main():
        loop = asyncio.get_running_loop()
        woken = loop.create_future()
        threading.Timer(0.01, loop.call_soon_threadsafe, (woken.set_result, "up")).start()
        return await woken

    assert run_virtual(main(), speed) == "up"


def test_a_paced_clock_does_not_catch_up_after_a_slow_step():
    async def main():
        threading.Event().wait(0.1)
        before_s, real_s = now(), time.monotonic()
        for _ in range(500):
            await asyncio.sleep(0.01)
        return before_s, time.monotonic() - real_s

    before_s, real_s = run_virtual(main(), 100)
    assert before_s == 0
    assert real_s > 0.04


@pytest.mark.parametrize("factory", [lambda: VirtualLoop(50), ScaledLoop])
def test_a_real_socket_answers_before_its_timeout(factory):
    async def main():
        loop = asyncio.get_running_loop()
        ours, theirs = socket.socketpair()
        with ours, theirs:
            ours.setblocking(False)
            sender = threading.Timer(0.02, theirs.send, (b"hi",))
            sender.start()
            answer = await asyncio.wait_for(loop.sock_recv(ours, 2), 20 * loop.speed)
            sender.join()
            return answer

    with asyncio.Runner(loop_factory=factory) as runner:
        assert runner.run(main()) == b"hi"


def test_a_scaled_clock_is_continuous_and_keeps_the_pace():
    async def main():
        real_s, before_s = time.monotonic(), now()
        asyncio.get_running_loop().set_speed(10_000)
        await asyncio.sleep(300)
        return now() - before_s, time.monotonic() - real_s

    with asyncio.Runner(loop_factory=ScaledLoop) as runner:
        passed_s, real_s = runner.run(main())
    assert 300 <= passed_s <= real_s * 10_000


@pytest.mark.parametrize("speed", [0, -1, math.nan])
def test_an_impossible_speed_is_refused(speed):
    with pytest.raises(ValueError, match="above 0"):
        VirtualLoop(speed)


def test_the_cheap_sleep_lets_whatever_is_due_meanwhile_go_first():
    async def main():
        loop, seen = asyncio.get_running_loop(), []
        loop.call_soon(lambda: seen.append(loop.time()))
        await sleep(0.125)
        loop.call_later(0.125, lambda: seen.append(loop.time()))
        await sleep(0.25)
        await sleep(0.125)
        return [*seen, loop.time()]

    assert run_virtual(main()) == [0.0, 0.25, 0.5]

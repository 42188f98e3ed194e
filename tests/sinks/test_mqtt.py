import asyncio
import signal
import ssl
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

import streamer
from sinks import mqtt, mqtt_connection, mqtt_outbox
from sinks.mqtt_address import PASSWORD_VARIABLE, Address
from stages.events import Marker
from streamer.pipeline.lanes import KEEPS, SinkLane
from streamer.runs import open_run
from tests.lab.commands import call, python
from tests.lab.lsl import unique_name
from tests.lab.mqtt import (
    Broker,
    Subscriber,
    failing_route,
    find_mosquitto,
    issue_certificate,
    shared_broker,
)
from tests.lab.signals import (
    ArraySource,
    collect,
    decompose,
    finals,
    learned_units,
    never_shed,
    never_stale,
    of,
    samples,
)
from tests.lab.waiting import eventually, until

pytestmark = pytest.mark.mqtt
FINALS = "events/discharge/final"
KEEPER = Path(__file__).parents[2] / "examples" / "feedback_mqtt_finals.py"
needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="needs Mosquitto")


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with shared_broker(tmp_path_factory.mktemp("broker")) as port:
        yield port


@pytest.fixture
def broker(tmp_path):
    """A broker that is not yet started, and that the test may kill."""
    with Broker(tmp_path) as broker:
        yield broker


@asynccontextmanager
async def opened(url):
    sink = streamer.MqttSink(url)
    await sink.open()
    try:
        yield sink
    finally:
        await sink.close()


async def send(sink, state, numbers):
    for seq in numbers:
        await sink.send(streamer.Discharge(seq=seq, id=seq, state=state, unit=1, time_s=0.0))


def seqs(payloads):
    return sorted({payload["seq"] for payload in payloads})


async def test_every_event_arrives_on_its_topic_with_its_qos(port, monkeypatch):
    never_stale(monkeypatch)
    monkeypatch.setattr(mqtt, "FIRST_ATTEMPT_S", 30)
    prefix = f"lab/{unique_name()}"
    with Subscriber(port, prefix) as subscriber:
        sinks = [streamer.MqttSink(f"mqtt://127.0.0.1:{port}/{prefix}")]
        events = await collect(
            ArraySource(samples(0, 3), speed=4), units=learned_units(), sinks=sinks
        )
        await eventually(lambda: len(subscriber.on("events")) == len(events))
        await eventually(lambda: subscriber.on("status")[-1]["state"] == "ended")
    received = sorted(subscriber.on("events"), key=lambda payload: payload["seq"])
    assert received == [event.to_dict() for event in events]
    assert subscriber.on(FINALS) == [e.to_dict() for e in of(events, "discharge", state="final")]
    batches, ended = subscriber.on("batches"), subscriber.on("status")[-1]
    assert [(b["run"], b["number"]) for b in batches] == [
        (ended["run"], n) for n in range(ended["batches"])
    ]
    kept = [payload for payload in received if payload.get("state") != "provisional"]
    assert [payload for batch in batches for payload in batch["events"]] == kept
    assert ended["finals"] == len(subscriber.on(FINALS))
    qos = {(m.topic.removeprefix(f"{prefix}/"), m.qos) for m in subscriber.messages}
    assert {topic for topic, level in qos if level == 0} <= {
        "events/discharge/provisional",
        "rates",
    }
    assert subscriber.on("status")[0]["state"] == "running"
    rates_hz = [message["rates_hz"] for message in subscriber.on("rates") if message["rates_hz"]]
    assert 5 < rates_hz[-1][str(learned_units()[0].unit)] < 30

    with Subscriber(port, prefix) as latecomer:
        until(lambda: latecomer.on("status") and latecomer.on("units"))
    assert latecomer.on("status")[0]["state"] == "ended"
    listed = {unit["unit"] for unit in latecomer.on("units")[0]["units"]}
    assert listed >= {unit.unit for unit in learned_units()}


async def test_calls_reach_the_broker_ahead_of_a_burst_with_no_turn_of_the_loop(port, monkeypatch):
    never_stale(monkeypatch)
    monkeypatch.setattr(mqtt, "FIRST_ATTEMPT_S", 30)
    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 30)
    prefix, states = unique_name(), ["final"] * 300 + ["provisional"] * 20
    events = [
        streamer.Discharge(seq=n, id=n, state=state, unit=1, time_s=0.0)
        for n, state in enumerate(states)
    ]
    with Subscriber(port, prefix) as subscriber:
        async with opened(f"mqtt://127.0.0.1:{port}/{prefix}") as sink:
            feeding = asyncio.create_task((lane := SinkLane(sink)).feed())
            lane.put([(events[0], KEEPS)])
            await eventually(lambda: subscriber.on(FINALS))
            lane.put((e, KEEPS if e.state == "final" else time.monotonic()) for e in events[1:])
            until(lambda: len(subscriber.on("events")) == 21)  # blocks the loop
            lane.end()
            await feeding
            await eventually(lambda: len(subscriber.on(FINALS)) == 300)
    received = [payload["seq"] for payload in subscriber.on("events")]
    assert (received, sink.dropped) == ([0, *range(300, 320), *range(1, 300)], 0)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
@needs_mosquitto
async def test_what_a_full_socket_refuses_is_written_when_it_has_room(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 30)
    texts = [f"{n} {'x' * 1_000_000}" for n in range(12)]
    with Broker(tmp_path, mosquitto=True) as broker:
        broker.start()
        address = Address.parse(f"mqtt://127.0.0.1:{broker.port}/emg")
        with Subscriber(broker.port, "emg") as subscriber:
            async with mqtt_connection.connect(address, None, "run") as connection:
                broker.process.send_signal(signal.SIGSTOP)
                receipts = [connection.publish("long", f'"{text}"', False) for text in texts]
                assert connection.publish_now("long", '"last"')
                await asyncio.sleep(0.05)
                assert not any(receipt.acknowledged for receipt in receipts)
                broker.process.send_signal(signal.SIGCONT)
                await eventually(lambda: all(receipt.acknowledged for receipt in receipts))
                await eventually(lambda: len(subscriber.messages) > len(texts))
    assert subscriber.on("long") == [*texts, "last"]


async def test_the_text_of_a_marker_stays_text(port):
    prefix, texts = unique_name(), ["a/#/+", '"}], "x": [{"', "µV\n\0\ud800", "12", ""]
    with Subscriber(port, prefix) as subscriber:
        async with opened(f"mqtt://127.0.0.1:{port}/{prefix}") as sink:
            for text in texts:
                await sink.send(Marker(time_s=1.5, text=text, source=text))
            await eventually(lambda: subscriber.on("batches"))  # with no event to push it out
        await eventually(lambda: subscriber.on("status")[-1]["state"] == "ended")
    assert [marker["text"] for marker in subscriber.on("events/marker")] == texts
    assert [e for batch in subscriber.on("batches") for e in batch["events"]] == subscriber.on(
        "events"
    )
    topics = {m.topic.removeprefix(prefix) for m in subscriber.messages if prefix in m.topic}
    assert topics <= {"/events/marker", "/batches", "/rates", "/status", "/units"}


@needs_mosquitto
async def test_what_a_default_mosquitto_drops_is_seen_and_is_in_the_batches(tmp_path):
    with Broker(tmp_path, mosquitto=True) as broker:
        broker.start()
        one_by_one = {"port": broker.port, "prefix": "emg", "topic": FINALS, "session": "away"}
        keeper = (KEEPER, "127.0.0.1", broker.port, "emg")
        with Subscriber(**one_by_one), python(*keeper) as process:
            assert process.stdout.readline() == "time_s,unit\n"
        async with opened(f"mqtt://127.0.0.1:{broker.port}/emg") as sink:
            for n in range(2_000):
                await sink.send(streamer.Discharge(seq=n, id=n, state="final", unit=n, time_s=0.0))
        with Subscriber(**one_by_one) as back, Subscriber(broker.port, "emg") as latecomer:
            until(lambda: len(back.messages) >= 1_000 and latecomer.on("status"))
        assert len(back.messages) < latecomer.on("status")[0]["finals"] == 2_000
        with python(*keeper) as process:
            lines = [process.stdout.readline() for _ in range(2_001)]
        assert lines[1:] == [f"0.000000,{n}\n" for n in range(2_000)]


@pytest.mark.parametrize("answers", [0, 1], ids=["while connecting", "once connected"])
@needs_mosquitto
async def test_the_will_of_a_timed_out_connection_does_not_outlive_it(
    tmp_path, monkeypatch, answers
):
    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 0.3)
    monkeypatch.setattr(mqtt, "RETRY_S", 0.01)
    monkeypatch.setattr(mqtt, "LAST_ATTEMPT_S", 30)
    with Broker(tmp_path, mosquitto=True) as broker:
        broker.start()
        async with failing_route(broker.port, answers=answers) as (port, drop_first):
            async with opened(f"mqtt://127.0.0.1:{port}/emg") as sink:
                await send(sink, "final", range(3))
            drop_first()
            await asyncio.sleep(0.1)
            with Subscriber(broker.port, "emg") as latecomer:
                until(lambda: latecomer.on("status"))
    assert [status["state"] for status in latecomer.on("status")] == ["ended"]


async def test_an_unanswered_connection_is_closed(monkeypatch):
    monkeypatch.setattr(mqtt_connection, "TIMEOUT_S", 0.05)
    monkeypatch.setattr(mqtt, "LAST_ATTEMPT_S", 0.1)
    heard = []

    async def listen(reader, writer):
        heard.append(await reader.read())  # to the end
        writer.close()

    async with await asyncio.start_server(listen, "127.0.0.1", 0) as silent:
        port = silent.sockets[0].getsockname()[1]
        async with opened(f"mqtt://127.0.0.1:{port}/emg"):
            await eventually(lambda: heard)
    assert heard[0].endswith(b"\xe0\x00")  # DISCONNECT, which cancels the will


def test_the_last_will_tells_of_a_killed_run(port):
    prefix = unique_name()
    code = (
        "import asyncio, streamer\n"
        "async def main():\n"
        f"    await streamer.MqttSink('mqtt://127.0.0.1:{port}/{prefix}').open()\n"
        "    await asyncio.Event().wait()\n"
        "asyncio.run(main())"
    )
    with Subscriber(port, prefix) as subscriber, python("-c", code) as process:
        until(lambda: subscriber.on("status"))
        process.kill()
        until(lambda: len(subscriber.on("status")) > 1)
    assert subscriber.on("status")[-1] == {"state": "lost"}


async def test_without_a_broker_decoding_goes_on_and_the_loss_is_counted(broker, monkeypatch):
    never_shed(monkeypatch)
    monkeypatch.setattr(mqtt, "LAST_ATTEMPT_S", 0.1)
    sink = streamer.MqttSink(f"mqtt://127.0.0.1:{broker.port}/emg")
    events = await collect(ArraySource(samples(0, 4)), sinks=[sink])
    assert finals(events) == finals(decompose(samples(0, 4)))
    assert f"127.0.0.1:{broker.port}" in of(events, "status", code="sink")[0].message
    assert sink.dropped == len(events)


async def test_finals_wait_for_a_late_or_restarted_broker_and_provisional_calls_do_not(broker):
    async with opened(f"mqtt://127.0.0.1:{broker.port}/emg") as sink:
        for outage, numbers in enumerate((range(100), range(100, 200)), 1):
            await eventually(lambda: sink.problem)
            await send(sink, "final", numbers)
            await send(sink, "provisional", range(3))
            broker.start()  # blocks the loop, so the subscriber is there before the sink
            with Subscriber(broker.port, "emg") as subscriber:
                await eventually(lambda: len(seqs(subscriber.on(FINALS))) == 100)
                await eventually(lambda: subscriber.on("units") and subscriber.on("status"))
                await asyncio.sleep(0.2)
            assert seqs(subscriber.on(FINALS)) == list(numbers)
            assert subscriber.on("events/discharge/provisional") == []
            assert (sink.problem, sink.dropped) == (None, 3 * outage)
            if outage == 1:
                broker.kill()


async def test_past_the_bound_the_oldest_finals_are_dropped_and_counted(broker, monkeypatch):
    monkeypatch.setattr(mqtt_outbox, "MAX_WAITING_BYTES", 2_000)
    async with opened(f"mqtt://127.0.0.1:{broker.port}/emg") as sink:
        await send(sink, "final", range(50))
        broker.start()
        with Subscriber(broker.port, "emg") as subscriber:
            await eventually(lambda: 49 in seqs(subscriber.on(FINALS)))
    assert 30 < sink.dropped < 45
    assert seqs(subscriber.on(FINALS)) == list(range(sink.dropped, 50))


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
async def test_a_frozen_broker_is_not_handed_calls_to_deliver_late(broker):
    broker.start()
    with Subscriber(broker.port, "emg") as subscriber:
        async with opened(f"mqtt://127.0.0.1:{broker.port}/emg") as sink:
            await eventually(lambda: subscriber.on("status"))
            broker.process.send_signal(signal.SIGSTOP)
            await send(sink, "final", [0])
            await asyncio.sleep(0.05)
            await asyncio.sleep(mqtt.STALE_S)
            await send(sink, "provisional", [1])
            broker.process.send_signal(signal.SIGCONT)
            await eventually(lambda: subscriber.on(FINALS))
    assert (subscriber.on("events/discharge/provisional"), sink.dropped) == ([], 1)


def test_tls_and_a_password_that_is_never_written_down(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(mqtt, "LAST_ATTEMPT_S", 0.1)
    monkeypatch.setattr(mqtt, "FIRST_ATTEMPT_S", 30)
    (authority, cert, key), login = issue_certificate(tmp_path), ("lab", "open-sesame")
    samples(0, 0.2).astype("<f4").tofile(tmp_path / "emg.bin")

    def replay(password):
        monkeypatch.setenv(PASSWORD_VARIABLE, password)
        file = [tmp_path / "emg.bin", "--dtype", "float32", "--rate", 10_000]
        url = f"mqtts://lab@127.0.0.1:{broker.port}/emg"
        assert call("replay", *file, "--mqtt", url, "--out", tmp_path / "run", "--overwrite") == 0
        assert open_run(tmp_path / "run").ended
        said = "".join(capsys.readouterr())
        assert password not in said + "".join(f.read_text() for f in (tmp_path / "run").iterdir())
        return said

    with Broker(tmp_path, login=login, tls=(cert, key)) as broker:
        broker.start()
        with Subscriber(broker.port, "emg", login=login, ca_file=authority) as subscriber:
            assert "SSL_CERT_FILE" in replay(login[1])
            monkeypatch.setenv("SSL_CERT_FILE", str(authority))
            with monkeypatch.context() as brief:
                brief.setattr(mqtt_connection, "TIMEOUT_S", 1.0)
                assert PASSWORD_VARIABLE in replay("open-barley")
            assert subscriber.on("events") == []
            replay(login[1])
            until(lambda: subscriber.on("events/end"))


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"key_usage": False}, ("key usage", "RFC 5280")),
        ({"name": "DNS:localhost"}, ("mismatch", "issued for")),
        ({"days": -1}, ("expired", "renew")),
        (None, ("has TLS on that port",)),
    ],
)
@needs_mosquitto
async def test_a_failure_of_tls_gives_its_real_reason(tmp_path, monkeypatch, flaw, words):
    authority, *tls = issue_certificate(tmp_path, **flaw or {})
    strict = ssl.create_default_context(cafile=authority)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on
    monkeypatch.setattr(ssl, "create_default_context", lambda: strict)
    monkeypatch.setattr(mqtt, "LAST_ATTEMPT_S", 0)
    with Broker(tmp_path, tls=flaw and tls, mosquitto=True) as broker:
        broker.start()
        async with opened(f"mqtts://127.0.0.1:{broker.port}/emg") as sink:
            problem = await eventually(lambda: sink.problem)
    assert all(word in problem for word in words) and "SSL_CERT_FILE" not in problem


def test_an_address_has_defaults_and_its_topic_is_text():
    assert Address.parse("mqtts://me@localhost") == Address(
        host="localhost", port=8883, tls=True, user="me", prefix="emg-streamer"
    )
    assert Address.parse("mqtt://[::1]:9/room 2/rig/").prefix == "room 2/rig"


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://me:secret@localhost/emg",
        "mqtt://me:12/secret@localhost/emg",
        "mqtt://me:secret/x@localhost/emg",
        "http://localhost/secret",
        "mqtt://localhost:99999/secret",
        "mqtt:///secret",
        "mqtt://localhost/secret/#",
        "mqtt://localhost/secret/+/x",
        "mqtt://localhost/$secret",
        "mqtt://localhost/secret%00",
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(streamer.InputError) as refused:
        Address.parse(url)
    assert "secret" not in str(refused.value)

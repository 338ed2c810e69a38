"""OPC UA, with asyncua as the client. These need a binary built with `--features opcua`."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.sync import Client
from asyncua.ua import uaerrors as errors

from conftest import Meltwatch
from serving import Service, listed, raise_alarms, serving, until

ID = ua.ObjectIds
OPCUA = ["--opcua", "127.0.0.1:0"]
ALARM_TYPE = ua.NodeId.from_string("ns=2;s=MeltPoolAlarmType")
START, END = ua.NodeId(ID.RefreshStartEventType), ua.NodeId(ID.RefreshEndEventType)
RIGHTS = {"panel": "ingest,read,acknowledge", "viewer": "read", "camera": "ingest"}


def secret(name: str) -> str:
    return f"the-secret-of-the-{name}"


@pytest.fixture(scope="module")
def keys(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A folder with a certificate and a key for the client, and for a server that is not to make its own."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ("client", "server"):
        command = f"openssl req -x509 -newkey rsa:2048 -nodes -keyout {name}-key.pem -out {name}.pem -subj /CN={name}"
        names = ["-addext", f"subjectAltName=URI:urn:test:{name},IP:127.0.0.1"]
        subprocess.run([*command.split(), *names], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def tokens(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("MELTWATCH_TOKENS", "\n".join(f"{name} {it} {secret(name)}" for name, it in RIGHTS.items()))
    monkeypatch.setenv("MELTWATCH_TOKEN", secret("panel"))


@pytest.fixture
def service(meltwatch: Meltwatch, tmp_path: Path, keys: Path) -> Iterator[Service]:
    identity: list[str | Path] = ["--opcua-cert", keys / "server.pem", "--opcua-key", keys / "server-key.pem"]
    with serving(meltwatch, tmp_path / "data", *OPCUA, *identity) as service:
        yield service


@contextmanager
def connected(
    service: Service,
    keys: Path | None = None,
    user: str | None = None,
    *,
    password: str | None = None,
    policy: Any = policies.SecurityPolicyBasic256Sha256,
    trusted: Path | None = None,
    chain: list[Path] | None = None,
) -> Iterator[Any]:
    """With `keys`, over an encrypted endpoint."""
    assert service.opcua
    client: Any = Client(service.opcua, timeout=60, sync_wrapper_timeout=120)
    try:
        client.application_uri = "urn:test:client"
        if keys:
            identity = (keys / "client.pem", keys / "client-key.pem")
            client.set_security(policy, *identity, server_certificate=trusted, certificate_chain=chain)
        if user:
            client.set_user(user)
            client.set_password(password or secret(user))
        client.connect()
        yield client
    finally:
        client.disconnect()


class Listener:
    """Subscribes as asyncua does by default, and keeps what it hears."""

    def __init__(self, client: Any, *arguments: Any, **options: Any) -> None:
        self.client, self.events = client, list[Any]()
        self.values: list[Any] = []
        self.subscription = client.create_subscription(100, self)
        subscribe = self.subscription.aio_obj.subscribe_alarms_and_conditions(*arguments, **options)
        self.item = client.tloop.post(subscribe)

    def event_notification(self, event: Any) -> None:
        self.events.append(event)

    def datachange_notification(self, _node: Any, value: Any, _data: Any) -> None:
        self.values.append(value)

    def refresh(self, method: int = ID.ConditionType_ConditionRefresh, *more: int) -> list[Any]:
        """The events between the start and the end of a refresh."""
        self.events.clear()
        ids = [ua.Variant(id, ua.VariantType.UInt32) for id in (self.subscription.aio_obj.subscription_id, *more)]
        self.client.get_node(ID.ConditionType).call_method(ua.NodeId(method), *ids)
        until(lambda: self.events and self.events[-1].EventType == END)
        start, *conditions, _ = self.events
        assert start.EventType == START
        self.events.clear()
        return conditions

    def next(self) -> Any:
        until(lambda: self.events)
        return self.events.pop(0)


def field(event: Any, path: str) -> Any:
    return getattr(event, path)


def acknowledge(client: Any, event: Any, comment: str = "", event_id: bytes | None = None) -> None:
    method = ua.NodeId(ID.AcknowledgeableConditionType_Acknowledge)
    client.get_node(event.NodeId).call_method(method, event_id or event.EventId, ua.LocalizedText(comment))


def shelve(client: Any, event: Any, duration_ms: float) -> None:
    client.get_node(event.NodeId).get_child("0:ShelvingState").call_method("0:TimedShelve", duration_ms)


def assert_same(event: Any, change: Any) -> None:
    """An OPC UA event against the alarm change that gRPC gives."""
    assert event.NodeId == ua.NodeId(f"Alarms/{change['id']}", 2)
    assert (event.Message.Text, event.SourceName) == (change["message"], f"{change['machine']}/{change['camera']}")
    assert event.Time == datetime.fromisoformat(change["time"])
    assert event.Severity == {"warning": 500, "critical": 900}[change["severity"]]
    assert event.Retain == change["active"]
    assert field(event, "ActiveState/Id") == (change["cleared_at"] is None)
    assert field(event, "AckedState/Id") == (change["acknowledged"] is not None)
    assert field(event, "ShelvingState/CurrentState").Text == ("TimedShelved" if change["shelved"] else "Unshelved")
    assert (event.Sequence, event.Change, event.Kind) == (change["sequence"], change["change"], change["kind"])


@pytest.mark.usefixtures("tokens")
def test_an_alarms_life_over_an_encrypted_endpoint(meltwatch: Meltwatch, tmp_path: Path, keys: Path) -> None:
    data = tmp_path / "data"

    def history(service: Service) -> list[Any]:
        return listed(meltwatch, service.url, "alarms", "list", "--after", "0")

    with serving(meltwatch, data, *OPCUA) as service, connected(service, keys, "panel") as client:
        listener = Listener(client, evtypes=ALARM_TYPE)
        raise_alarms(meltwatch, service.url, tmp_path, "m1")
        for change in history(service):
            assert_same(heard := listener.next(), change)
        certificate = (data / "opcua/own.der").read_bytes()
        assert (data / "opcua/own.key").stat().st_mode & 0o077 == 0

    # The service was killed. It returns with the same certificate, alarms and event ids.
    (tmp_path / "trusted.der").write_bytes(certificate)
    with (
        serving(meltwatch, data, *OPCUA) as service,
        connected(service, keys, "panel", trusted=tmp_path / "trusted.der") as client,
    ):
        listener = Listener(client, evtypes=ALARM_TYPE)
        active = listed(meltwatch, service.url, "alarms", "list")
        for alarm, change in zip(listener.refresh(), active, strict=True):
            assert_same(alarm, change)
        assert alarm.EventId == heard.EventId

        shelve(client, alarm, 600_000.0)
        assert_same(event := listener.next(), change := history(service)[-1])
        assert (change["change"], change["shelved"]["token"]) == ("shelved", "panel")
        assert field(event, "ShelvingState/UnshelveTime") == 600_000
        left = client.get_node(alarm.NodeId).get_child(["0:ShelvingState", "0:UnshelveTime"])
        until(lambda: 0 < left.read_value() < 600_000)

        acknowledge(client, alarm, "window cleaned <ü>")
        assert_same(event := listener.next(), change := history(service)[-1])
        assert (event.ClientUserId, event.Comment.Text) == ("panel", "window cleaned <ü>")
        assert (change["acknowledged"]["by"], change["acknowledged"]["comment"]) == ("panel", "window cleaned <ü>")
        with pytest.raises(errors.BadConditionBranchAlreadyAcked):
            acknowledge(client, event)

        # What is done over gRPC shows here.
        meltwatch.succeeds("alarms", "shelve", str(alarm.AlarmId), "--for", "0s", "--to", service.url)
        assert_same(event := listener.next(), history(service)[-1])
        assert (event.Change, event.Retain) == ("unshelved", False)
        assert len(listener.refresh()) == len(active) - 1


@pytest.mark.usefixtures("tokens")
def test_rights(meltwatch: Meltwatch, tmp_path: Path, keys: Path, service: Service) -> None:
    raise_alarms(meltwatch, service.url, tmp_path, "m1")
    before = listed(meltwatch, service.url, "alarms", "list")
    for user, password, refusal in [
        (None, None, errors.BadIdentityTokenInvalid),
        ("panel", secret("viewer"), errors.BadUserAccessDenied),
        ("nobody", secret("panel"), errors.BadUserAccessDenied),
        ("camera", None, errors.BadUserAccessDenied),
    ]:
        with pytest.raises(refusal), connected(service, keys, user, password=password):
            pass
    for policy in (policies.SecurityPolicyAes128Sha256RsaOaep, policies.SecurityPolicyAes256Sha256RsaPss):
        with connected(service, keys, "viewer", policy=policy) as client:
            alarm = Listener(client).refresh()[0]
            with pytest.raises(errors.BadUserAccessDenied):
                acknowledge(client, alarm)
            with pytest.raises(errors.BadUserAccessDenied):
                shelve(client, alarm, 1000.0)
            with pytest.raises(ua.UaStatusCodeError, match=r"BadUserAccessDenied|BadNotWritable"):
                client.get_node("ns=2;s=Meltwatch/Health").write_value("forged")
    assert listed(meltwatch, service.url, "alarms", "list") == before


def test_mistaken_calls_get_the_standards_codes_and_shelving_ends(
    meltwatch: Meltwatch, tmp_path: Path, service: Service
) -> None:
    raise_alarms(meltwatch, service.url, tmp_path, "m1", "m2")
    with connected(service) as client:
        listener = Listener(client, evtypes=ALARM_TYPE, queuesize=100)
        alarm, *_, other = listener.refresh(ID.ConditionType_ConditionRefresh2, listener.item)
        node, timed_shelve = client.get_node(alarm.NodeId), ua.NodeId(ID.ShelvedStateMachineType_TimedShelve)
        refresh = ua.NodeId(ID.ConditionType_ConditionRefresh)
        for refusal, call in [
            (errors.BadEventIdUnknown, lambda: acknowledge(client, alarm, event_id=other.EventId)),
            (errors.BadEventIdUnknown, lambda: acknowledge(client, alarm, event_id=b"x")),
            (errors.BadInvalidArgument, lambda: acknowledge(client, alarm, "x" * 2000)),
            (errors.BadShelvingTimeOutOfRange, lambda: shelve(client, alarm, alarm.MaxTimeShelved + 1)),
            (errors.BadShelvingTimeOutOfRange, lambda: shelve(client, alarm, float("inf"))),
            (errors.BadShelvingTimeOutOfRange, lambda: shelve(client, alarm, 0.0)),
            (errors.BadArgumentsMissing, lambda: node.call_method(timed_shelve)),
            (errors.BadConditionNotShelved, lambda: node.call_method(ua.NodeId(ID.ShelvedStateMachineType_Unshelve))),
            (errors.BadNotSupported, lambda: node.call_method(ua.NodeId(ID.ConditionType_Disable))),
            (errors.BadNodeIdUnknown, lambda: client.get_node("ns=2;s=Alarms/99").call_method(timed_shelve, 1.0)),
            (errors.BadSubscriptionIdInvalid, lambda: client.get_node(ID.ConditionType).call_method(refresh, 999)),
        ]:
            with pytest.raises(refusal):
                call()  # type: ignore[no-untyped-call]
        assert not listener.events
        node.call_method(timed_shelve, 1000.0)
        assert [listener.next().Change for _ in range(2)] == ["shelved", "unshelved"]


def test_each_client_hears_what_it_chose_and_only_its_own_refresh(
    meltwatch: Meltwatch, tmp_path: Path, service: Service
) -> None:
    raise_alarms(meltwatch, service.url, tmp_path, "hall/1", "hall%2F1")
    with connected(service) as client, connected(service) as other_client:
        bystander = Listener(other_client)
        of_camera = Listener(client, ua.NodeId("Cameras/hall%2F1/camera-1", 2), ALARM_TYPE)
        assert {event.Machine for event in of_camera.refresh()} == {"hall/1"}

        def select(*path: str, type_id: Any = ALARM_TYPE) -> ua.SimpleAttributeOperand:
            names = [ua.QualifiedName.from_string(name) for name in path]
            return ua.SimpleAttributeOperand(type_id, names, ua.AttributeIds.Value)

        where = ua.ContentFilterElement(
            ua.FilterOperator.Equals, [select("2:Machine"), ua.LiteralOperand(ua.Variant("hall%2F1"))]
        )
        # A field that the server lacks is null, and does not shift the others.
        clauses = [select("0:Unheard"), select("0:EventType"), select("2:Machine")]
        filtered = Listener(client, evfilter=ua.EventFilter(clauses, ua.ContentFilter([where])))
        assert {(event.Unheard, event.Machine) for event in filtered.refresh()} == {(None, "hall%2F1")}

        meltwatch.succeeds("alarms", "ack", "1", "--by", "kim", "--to", service.url)
        assert bystander.next().ClientUserId == of_camera.next().ClientUserId == "kim"


def test_a_cameras_events_can_be_subscribed_to_before_it_streams(
    meltwatch: Meltwatch, tmp_path: Path, service: Service
) -> None:
    with connected(service) as client:
        camera = ua.NodeId("Cameras/hall%2F1/camera-1", 2)
        listener = Listener(client, camera, ALARM_TYPE, queuesize=100)
        assert listener.refresh() == []
        for path in ("Cameras/m1", "Cameras/m1/camera-1/State", "Cameras/100%/camera-1"):
            with pytest.raises(errors.BadNodeIdUnknown):
                Listener(client, ua.NodeId(path, 2), ALARM_TYPE)
        raise_alarms(meltwatch, service.url, tmp_path, "other", "hall/1")
        assert listener.next().Machine == "hall/1"
        assert client.get_node(camera).read_display_name().Text == "hall/1/camera-1"


def test_no_filter_drops_the_start_and_the_end_of_a_refresh(
    meltwatch: Meltwatch, tmp_path: Path, service: Service
) -> None:
    def select(*path: str) -> ua.SimpleAttributeOperand:
        names = [ua.QualifiedName.from_string(name) for name in path]
        return ua.SimpleAttributeOperand(ALARM_TYPE, names, ua.AttributeIds.Value)

    # The markers lack these fields, so the filters are null for them.
    unacknowledged = ua.ContentFilterElement(ua.FilterOperator.Not, [select("0:AckedState", "0:Id")])
    of_type = ua.ContentFilterElement(ua.FilterOperator.OfType, [ua.LiteralOperand(ua.Variant(ALARM_TYPE))])
    both = ua.ContentFilterElement(ua.FilterOperator.And, [ua.ElementOperand(1), select("0:Retain")])
    raise_alarms(meltwatch, service.url, tmp_path, "m1", "m2")
    meltwatch.succeeds("alarms", "shelve", "1", "--for", "1m", "--by", "kim", "--to", service.url)
    meltwatch.succeeds("alarms", "ack", "1", "--by", "kim", "--to", service.url)
    active = {alarm["id"] for alarm in listed(meltwatch, service.url, "alarms", "list")}
    with connected(service) as client:
        for elements, expected in [([unacknowledged], active - {1}), ([both, of_type], active)]:
            chosen = ua.EventFilter([select("0:EventType"), select("2:AlarmId")], ua.ContentFilter(elements))
            assert {event.AlarmId for event in Listener(client, evfilter=chosen).refresh()} == expected


def test_a_restored_journal_repeats_no_event_id(meltwatch: Meltwatch, tmp_path: Path) -> None:
    with serving(meltwatch, tmp_path / "data", *OPCUA) as service, connected(service) as client:
        meltwatch.succeeds("backup", "--out", tmp_path / "restored", "--data", tmp_path / "data")
        raise_alarms(meltwatch, service.url, tmp_path, "m1")
        lost = Listener(client, evtypes=ALARM_TYPE).refresh()[0]
    with serving(meltwatch, tmp_path / "restored", *OPCUA) as service, connected(service) as client:
        raise_alarms(meltwatch, service.url, tmp_path, "m2")
        new = Listener(client, evtypes=ALARM_TYPE).refresh()[0]
        assert (new.AlarmId, new.Sequence) == (lost.AlarmId, lost.Sequence)
        assert new.EventId != lost.EventId
        with pytest.raises(errors.BadEventIdUnknown):
            acknowledge(client, lost)
        acknowledge(client, new)


def test_a_certificate_from_an_authority_is_accepted_without_its_chain(
    tmp_path: Path, keys: Path, service: Service
) -> None:
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout client-key.pem -out client.pem -subj /CN=client"
    issuer: list[str | Path] = ["-CA", keys / "server.pem", "-CAkey", keys / "server-key.pem"]
    names = ["-addext", "subjectAltName=URI:urn:test:client"]
    subprocess.run([*command.split(), *issuer, *names], cwd=tmp_path, check=True, capture_output=True)
    with connected(service, tmp_path) as client:
        assert client.get_node("ns=2;s=Meltwatch/Health").read_value() == "ok"
    # The manual names this limit of async-opcua.
    with pytest.raises(errors.BadCertificateInvalid), connected(service, tmp_path, chain=[keys / "server.pem"]):
        pass


def test_a_cameras_variables_are_those_of_the_dashboard(meltwatch: Meltwatch, tmp_path: Path, service: Service) -> None:
    with connected(service) as client:
        # SCADA subscribes to its tags whether or not the camera is there yet.
        listener = Listener(client)
        listener.subscription.subscribe_data_change(client.get_node("ns=2;s=Cameras/m1/camera-1/State"))
        raise_alarms(meltwatch, service.url, tmp_path, "m1")
        until(lambda: "finished" in listener.values)

        root = client.nodes.objects.get_child("2:Meltwatch")
        [camera] = root.get_child("2:Cameras").get_children()
        status = json.loads(service.get("/api/status")[1])
        counts, alarms = status["cameras"][0]["counts"], len(status["alarms"])
        expected = {
            "Machine": "m1",
            "Camera": "camera-1",
            "Build": "frozen",
            "State": "finished",
            "Connected": False,
            "CurrentLayer": 1,
            "FramesPerSecond": 0,
            "SignalRate": counts["signals"] / counts["windows"],
            **{f"Frames{name.title()}": counts[name] for name in ("scored", "dark", "unscored", "missing")},
            "FramesShed": 0,
            "Windows": counts["windows"],
            "Signals": counts["signals"],
            "ActiveAlarms": alarms,
            **dict.fromkeys(["PartsClear", "PartsToInspect", "PartsNotAssessed"], ""),
        }
        until(lambda: {it.read_browse_name().Name: it.read_value() for it in camera.get_variables()} == expected)
        assert [root.get_child(f"2:{name}").read_value() for name in ("Health", "Model")] == [
            "ok",
            status["model"]["id"],
        ]
        assert len(root.get_child("2:Alarms").get_children()) == alarms > 0
        service.stop()

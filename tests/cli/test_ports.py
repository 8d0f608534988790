from importlib import import_module

from serial.tools.list_ports_common import ListPortInfo

module = import_module("streamcast.cli.ports")


def test_usb_ports_come_first_with_their_stable_names(tmp_path, monkeypatch, capsys):
    built_in, board = ListPortInfo("/dev/ttyS0"), ListPortInfo(str(tmp_path / "ttyUSB0"))
    board.description, board.vid, board.pid = "Nano\x1b[2J", 0x2341, 0x5A
    (tmp_path / "ttyUSB0").touch()
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id" / "usb-Nano").symlink_to("../ttyUSB0")
    monkeypatch.setattr(module, "STABLE_NAMES", tmp_path / "by-id")
    monkeypatch.setattr(module, "comports", lambda: [built_in, board])
    module.ports()
    first, second = capsys.readouterr().out.splitlines()
    assert first.startswith(rf"{board.device}  Nano\x1b[2J  USB 2341:005a")
    assert first.endswith("by-id/usb-Nano")
    assert second == "/dev/ttyS0"


def test_no_ports_is_said_on_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(module, "comports", list)
    module.ports()
    out, err = capsys.readouterr()
    assert out == ""
    assert "No serial ports" in err

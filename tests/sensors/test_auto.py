from breathcam.sensors import auto
from tests.fakes import uvc
from tests.helpers import sim_frames, until_failure


def add(root, folder, **files):
    (root / folder).mkdir(parents=True)
    for name, text in files.items():
        (root / folder / name).write_text(f"{text}\n")
    return root / folder


def add_node(root, number, name, usb=None, index=0):
    node = add(root, f"class/video4linux/video{number}", name=name, index=index)
    if usb:
        vendor, product = usb.split(":")
        device = add(root, f"bus/usb/devices/1-{number}", idVendor=vendor, idProduct=product)
        (device / "product").write_text(name)
        (add(device, "1.0") / "driver").symlink_to(root / "uvcvideo")
        (node / "device").symlink_to(device / "1.0")
    return auto.find_sensor()


def test_it_passes_over_codecs_and_prefers_thermal_and_depth(monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "SYS", tmp_path)
    assert until_failure("auto") == ([], "no sensor is plugged in")
    assert add_node(tmp_path, 10, "bcm2835-codec-decode") is None
    assert add_node(tmp_path, 3, "Webcam", "046d:0825", index=1) is None
    assert add_node(tmp_path, 2, "Webcam", "046d:0825") == "/dev/video2"
    assert add_node(tmp_path, 0, "unicam-image") == "picamera:"
    assert add_node(tmp_path, 4, "Intel(R) RealSense(TM) Depth Camera", "8086:0b07") == "realsense:"
    assert add_node(tmp_path, 5, "USB Camera", "0bda:5830") == "tc001:"
    assert add_node(tmp_path, 6, "PureThermal", "1e4e:0100") == "lepton:"


def test_a_tc001_beside_a_webcam_is_read_as_thermal(kernel, monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "SYS", tmp_path)
    add_node(tmp_path, 70, "Webcam", "046d:0825")
    add_node(tmp_path, 71, "USB Camera", "0bda:5830")
    kernel.plug("video71", uvc.tc001(uvc.in_real_time(sim_frames("sim:thermal", 60))))
    before = f"from breathcam.sensors import auto; auto.SYS = auto.Path({str(tmp_path)!r})"
    (frame,), _ = kernel.read("auto", 1, before)
    assert (frame.sensor, frame.image.shape) == ("thermal", (192, 256))

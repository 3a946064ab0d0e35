"""An arm64 machine in QEMU, without a network: a root shell, and USB serial ports to feed."""

import contextlib
import re
import socket
import subprocess
import time

SILENCE_TIMEOUT = 3600  # s of the host's that one command may take, on a busy computer
PORTS = "rover", "base"


def device_of(port):
    """As the guest's udev names it."""
    return f"/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_{port}-if00-port0"


class Guest:
    """The image is left as it is. `payload` is a second disk, mounted at /mnt."""

    def __init__(self, image, payload, scratch):
        self._scratch, self._ports, self._unread = scratch, {}, b""
        self.written = dict.fromkeys(PORTS, b"")  # by the guest, to each port
        options = [
            ("-M", "virt"),
            ("-cpu", "cortex-a72"),
            ("-smp", "1"),
            ("-m", "1024"),
            # The guest's clock counts instructions, a nanosecond each, so that systemd's time-outs
            # mean what they do on a Pi however slow the emulation is.
            ("-icount", "shift=0"),
            ("-nic", "none"),
            ("-display", "none"),
            ("-kernel", image / "kernel"),
            ("-initrd", image / "initramfs"),
            ("-append", "console=ttyAMA0 quiet loglevel=1 systemd.show_status=0"),
            ("-drive", f"file={image}/root.img,format=raw,if=virtio,snapshot=on"),
            ("-drive", f"file={payload},format=raw,if=virtio,readonly=on"),
            ("-serial", f"unix:{scratch}/console,server=on"),
            ("-device", "qemu-xhci"),
        ]
        for port in PORTS:
            options += [("-chardev", f"socket,id={port},path={scratch}/{port},server=on,wait=off")]
            options += [("-device", f"usb-serial,chardev={port},serial={port}")]
        self._command = ["qemu-system-aarch64", "-nodefaults"]
        self._command += [str(word) for option in options for word in option]

    def __enter__(self):
        self._qemu = subprocess.Popen(self._command, stdin=subprocess.DEVNULL)
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()

    def start(self):
        self._console = self._connect("console")
        self._console.settimeout(SILENCE_TIMEOUT)
        self._await_shell()

    def reboot(self):
        self._console.sendall(b"systemctl reboot\n")
        self._await_shell()

    def run(self, command, check=True):
        """What a line of shell prints."""
        self._console.sendall(f'{{ {command}\n}} </dev/null 2>&1; echo "[exit $?]"\n'.encode())
        found = self._expect(rb"(?s)\A(.*?)\[exit (\d+)\]\r?\n")
        output = found[1].decode(errors="replace").replace("\r", "").strip()
        assert not check or found[2] == b"0", f"`{command}` failed: {output}"
        return output

    def plug(self, port):
        """QEMU shows the guest a USB device for as long as its socket is connected."""
        self._ports[port] = self._connect(port)
        self._ports[port].setblocking(False)

    def unplug(self, port):
        self._ports.pop(port).close()

    def feed(self, port, data):
        """What the port has no room for is lost, as it would be on a wire."""
        if link := self._ports.get(port):
            with contextlib.suppress(BlockingIOError):
                self.written[port] += link.recv(65_536)
            with contextlib.suppress(BlockingIOError):
                link.send(data)

    def _await_shell(self):
        self._expect(rb"shell ready\r?\n")
        self.run("mount -o ro /dev/vdb /mnt")

    def _expect(self, pattern):
        while not (found := re.search(pattern, self._unread)):
            data = self._console.recv(65_536)
            assert data, f"QEMU has ended, after: {self._unread[-2000:]}"
            self._unread += data
        self._unread = self._unread[found.end() :]
        return found

    def _connect(self, name):
        link = socket.socket(socket.AF_UNIX)
        while link.connect_ex(str(self._scratch / name)):
            assert self._qemu.poll() is None, "QEMU did not start"
            time.sleep(0.1)
        return link

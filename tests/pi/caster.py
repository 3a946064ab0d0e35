"""Runs in the guest: a caster on loopback that relays a serial port to whoever has the login."""

import base64
import contextlib
import socket
import sys
import threading
import tty

device, login = sys.argv[1:]
clients = []


def admit(server):
    while True:
        client, _ = server.accept()
        if base64.b64encode(login.encode()) in client.recv(4096):
            client.sendall(b"ICY 200 OK\r\n")
            clients.append(client)
        else:
            client.sendall(b"HTTP/1.0 401 Unauthorized\r\n\r\n")
            client.close()


threading.Thread(target=admit, args=[socket.create_server(("127.0.0.1", 2101))]).start()
with open(device, "rb", buffering=0) as port:  # noqa: PTH123
    tty.setraw(port)
    while data := port.read(4096):
        for client in clients[-1:]:
            with contextlib.suppress(OSError):
                client.sendall(data)

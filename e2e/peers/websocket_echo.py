"""`PORT CA_FILE`: sends text, a large binary message and a ping over wss, closes, and prints what came back."""

import socket
import ssl
import sys

from websockets.sync.client import connect


def main(port: str, authority: str) -> None:
    tls, large = ssl.create_default_context(cafile=authority), bytes(range(256)) * 2000
    with connect("wss://test/ws", sock=socket.create_connection(("127.0.0.1", int(port))), ssl=tls) as peer:
        peer.send("héllo")
        text = peer.recv(30)
        peer.send(large)
        print(text, peer.recv(30) == large, peer.ping().wait(30))
    print(peer.close_code)


if __name__ == "__main__":
    main(*sys.argv[1:])

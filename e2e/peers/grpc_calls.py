"""Both ends of gRPC's four kinds of call. `serve` prints its port; `call PORT CA_FILE` prints what each call gave."""

import queue
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc


def unary(request: bytes, context: grpc.ServicerContext) -> bytes:
    if not request:
        context.abort(grpc.StatusCode.NOT_FOUND, "nothing asked")
    return request.upper()


def split(request: bytes, _: grpc.ServicerContext) -> Iterator[bytes]:
    yield from request.split()


def join(requests: Iterator[bytes], _: grpc.ServicerContext) -> bytes:
    return b"+".join(requests)


def chat(requests: Iterator[bytes], _: grpc.ServicerContext) -> Iterator[bytes]:
    for request in requests:
        yield request + b"!"


def serve() -> None:
    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        "Unary": grpc.unary_unary_rpc_method_handler(unary),
        "Split": grpc.unary_stream_rpc_method_handler(split),
        "Join": grpc.stream_unary_rpc_method_handler(join),
        "Chat": grpc.stream_stream_rpc_method_handler(chat),
    }
    server = grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("Echo", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    server.wait_for_termination(120)


def call(port: str, authority: str) -> None:
    credentials = grpc.ssl_channel_credentials(Path(authority).read_bytes())
    options = [("grpc.ssl_target_name_override", "test"), ("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(f"127.0.0.1:{port}", credentials, options) as channel:
        print(channel.unary_unary("/Echo/Unary", bytes, bytes)(b"a", timeout=30))
        print(list(channel.unary_stream("/Echo/Split", bytes, bytes)(b"a b", timeout=30)))
        print(channel.stream_unary("/Echo/Join", bytes, bytes)(iter([b"a", b"b"]), timeout=30))
        # Each message waits for the answer to the last, so a proxy that held either direction back would hang.
        outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        outbox.put(b"a")
        answer: bytes
        for answer in channel.stream_stream("/Echo/Chat", bytes, bytes)(iter(outbox.get, b"a!!!"), timeout=30):
            outbox.put(answer)
        print(answer)
        try:
            channel.unary_unary("/Echo/Unary", bytes, bytes)(b"", timeout=30)
        except grpc.RpcError as error:
            print(error.code().name, error.details())


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    else:
        call(*sys.argv[2:])

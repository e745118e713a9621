"""gRPC's own health service. Prints its port, and then gives shop.Orders the status named on each line of its input."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc


def main() -> None:
    servicer, server = health.HealthServicer(), grpc.server(ThreadPoolExecutor(2))
    health_pb2_grpc.add_HealthServicer_to_server(servicer, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    for line in sys.stdin:
        servicer.set("shop.Orders", health_pb2.HealthCheckResponse.ServingStatus.Value(line.strip()))


if __name__ == "__main__":
    main()

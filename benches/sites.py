"""The objects of many sites, each with a Route, a Pool, a Service and three endpoints."""

from collections.abc import Iterator, Sequence

from proxies import Object, manifest


def route(site: int, pool: int, name: str = "") -> Object:
    name = name or f"site-{site}"
    return manifest("Route", name, {"pool": f"site-{pool}", "match": {"hosts": [f"{name}.example.com"]}})


def addresses(network: str, site: int) -> Sequence[str]:
    """`network` is the first number of an address."""
    return [f"{network}.{200 + replica}.{site // 250}.{site % 250 + 1}" for replica in range(3)]


def endpoint_slice(site: int, ips: Sequence[str], port: int) -> Object:
    def endpoint(at: int, ip: str) -> Object:
        pod = {"kind": "Pod", "namespace": "default", "name": f"site-{site}-7c9d8f6b5d-{at:05}"}
        conditions = {"ready": True, "serving": True, "terminating": False}
        return {"addresses": [ip], "conditions": conditions, "nodeName": "node", "targetRef": pod}

    return {
        "apiVersion": "discovery.k8s.io/v1",
        "kind": "EndpointSlice",
        "metadata": {"name": f"site-{site}", "labels": {"kubernetes.io/service-name": f"site-{site}"}},
        "addressType": "IPv4",
        "ports": [{"name": "http", "port": port}],
        "endpoints": [endpoint(at, ip) for at, ip in enumerate(ips)],
    }


def site(number: int, ips: Sequence[str], port: int) -> Iterator[Object]:
    name = f"site-{number}"
    yield manifest("Service", name, {"clusterIP": "None", "ports": [{"name": "http", "port": 80}]}, "v1")
    yield endpoint_slice(number, ips, port)
    yield manifest("Pool", name, {"service": {"name": name, "port": "http"}})
    yield route(number, number)


def many(count: int, network: str, port: int) -> Iterator[Object]:
    for number in range(count):
        yield from site(number, addresses(network, number), port)

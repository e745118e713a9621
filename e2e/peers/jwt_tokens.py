"""Makes keys and tokens with PyJWT. Prints a JSON object for each algorithm, with the key as a Secret has it."""

import json
import time

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey
SHARED_SECRET = "s" * 64


def describe(algorithm: str, key: PrivateKey | str, secrets: dict[str, str]) -> str:
    def token(lifetime: int) -> str:
        claims = {"iss": "issuer", "aud": ["shop"], "sub": "Zoë", "exp": int(time.time()) + lifetime}
        return jwt.encode(claims, key, algorithm, {"kid": "1"})

    return json.dumps({"algorithm": algorithm, "valid": token(3600), "expired": token(-3600), "secrets": secrets})


def main() -> None:
    rsa_key = rsa.generate_private_key(65537, 2048)
    keys: dict[str, PrivateKey] = {f"{padding}S{bits}": rsa_key for padding in "RP" for bits in (256, 384, 512)}
    keys["ES256"] = ec.generate_private_key(ec.SECP256R1())
    keys["ES384"] = ec.generate_private_key(ec.SECP384R1())
    keys["EdDSA"] = ed25519.Ed25519PrivateKey.generate()
    for algorithm, key in keys.items():
        jwk = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
        jwks = json.dumps({"keys": [{**jwk, "kid": "1", "alg": algorithm}]})
        pem = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
        print(describe(algorithm, key, {"jwks.json": jwks, "key.pem": pem}))
    for algorithm in ("HS256", "HS384", "HS512"):
        print(describe(algorithm, SHARED_SECRET, {"hmac": SHARED_SECRET}))


if __name__ == "__main__":
    main()

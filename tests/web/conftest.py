from tests.gateway.conftest import plant, served

__all__ = ["plant", "served"]

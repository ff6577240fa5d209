from tests.isolation.conftest import own_file

__all__ = ["own_file"]

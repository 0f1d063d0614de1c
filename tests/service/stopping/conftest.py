from tests.service.holds.conftest import api, outside, start  # noqa: F401

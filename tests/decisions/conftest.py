from tests.files.conftest import saved
from tests.integrations.conftest import browser

__all__ = ["browser", "saved"]

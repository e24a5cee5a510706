"""Earlier names of modules. Pickled results and fits hold them, so they must still import."""

import sys

from refimpl.driver import result

sys.modules["refimpl.core.certificate"] = sys.modules["refimpl.driver.display"] = result

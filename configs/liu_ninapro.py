"""Liu's comparison on NinaPro, with 15 known gestures if the files hold enough.

emgjax run --config=liu_ninapro --config.data.name=ninapro_db2 --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("liu")
    config.protocol.most_known = 15
    return config

"""Liu's comparison on BioPatRec, with 10 known gestures if the files hold enough.

emgjax run --config=liu_biopatrec --config.data.name=biopatrec --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("liu")
    config.protocol.most_known = 10
    config.protocol.rest = False  # The paper counts 26 gestures: the movements alone.
    return config

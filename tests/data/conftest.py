import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def people():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "q1": rng.integers(1, 4, 60),
            "q2": rng.choice(["No", "Yes"], 60),
            "age": rng.uniform(18, 90, 60),
            "sex": rng.choice(["f", "m"], 60),
            "region": rng.integers(1, 4, 60),
        }
    )

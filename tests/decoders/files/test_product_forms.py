"""Real product files as editors, mail and Windows leave them read as the originals do."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import pytest

from decoders.files.opening import open_decompressed
from tests.decoders.files.samples import read, saved
from tests.decoders.files.test_opening import FORMS
from tests.support import recording

PRODUCTS = (
    "igs3-2018-001/igs19820.sp3.gz",
    "igs3-2018-001/igs19827.erp.gz",
    "igs3-2018-001/ocean.blq",
    "igs3-2018-001/P1C11801.DCB.gz",
    "igs3-2018-001/brdc0010.18n.gz",
    "zimm-3days/antenna.atx.gz",
    "gsi3034-2026-021/COD0MGXFIN_2026021_01D_OSB.BIA.gz",
    "gsi3034-2026-021/COD0MGXFIN_2026021_30S_CLK.CLK.gz",
)


def plain(value):
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


@pytest.mark.parametrize("name", PRODUCTS)
def test_every_form_of_a_product_reads_alike(tmp_path, name):
    with open_decompressed(recording(f"ppp/{name}")) as file:
        data = (file.read(60_000) + file.readline()).decode("latin-1").encode()
    data = re.sub(rb"(?m)^(/\* |\$\$ |\* (?! ))[A-Z]", "\\1é".encode(), data)  # in comments

    def records(content):
        return list(map(plain, read(saved(tmp_path, content))))

    expected = records(data)
    for form, change in FORMS.items():
        if not form.startswith(("Hatanaka", "blank lines")):  # which move the lines in notices
            assert records(change(data)) == expected, form

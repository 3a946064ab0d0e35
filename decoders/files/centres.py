"""One name for each analysis centre, which signs its orbits, clocks and biases differently."""

from decoders.printable import printable

_SIGNATURES = {
    "CODE": "COD COM COR COF AIU",
    "CNES": "CNE GRG GRM CLS",
    "Wuhan": "WHU WUM WUH",
    "GFZ": "GFZ GBM GFM",
    "ESA": "ESA ESO ESM",
    "NRCan": "EMR NRC",
    "JAXA": "JAX JXA JGX QZF",
    "IGS": "IGS IGR IGU IGC",
}
_CENTRES = {code: name for name, codes in _SIGNATURES.items() for code in codes.split()}


def centre_name(signature: bytes) -> str:
    """Empty if the file is not signed."""
    code = printable(signature.decode("latin-1")).strip()[:3].upper()
    return _CENTRES.get(code, code if code.isalnum() else "")

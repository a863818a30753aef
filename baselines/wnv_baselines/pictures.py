"""Turn a figure into the files that a page and a paper need."""

from io import BytesIO
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_files(figure: "Figure", dpi: int = 150) -> dict[str, bytes]:
    """Return the contents of a finished figure's PNG and PDF, by suffix. They carry no date."""
    import matplotlib  # slow to import

    png, pdf = BytesIO(), BytesIO()
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    figure.set_layout_engine("none")  # the layout is the slow part, and both files should have the same one
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3 fonts
        figure.savefig(pdf, format="pdf", metadata={"Creator": None, "Producer": None, "CreationDate": None})
    return {".png": png.getvalue(), ".pdf": pdf.getvalue()}

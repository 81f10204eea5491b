"""Coverage-guided fuzzing of one parser: pip install atheris, then python -m tests.fuzz NAME -max_total_time=60.

A parser may refuse its input with its own error. Any other exception, or ten seconds on one input, is a finding.
"""

import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["xapp"]):
    from xapp.data.errors import InputError
    from xapp.data.files.report_files import read_cues, read_report_rows
    from xapp.data.files.site_file import read_site_file
    from xapp.importing.assembly import assemble
    from xapp.importing.readers.files import Options, read_files
    from xapp.importing.writing import write_site_folder
    from xapp.ran import rmr
    from xapp.ran.logs.gnb_log import Logged
    from xapp.ran.logs.report_log import ReportLog
    from xapp.ran.messages import e2sm_rc, rrc, usual_report
    from xapp.ran.messages.measurements import DecodeError

from tests import town
from tests.data.test_report_files import SAVED_AS as REPORTS
from tests.importing.test_cases import CASES
from tests.importing.test_import import SAVED_AS as SCANS
from tests.ran.messages import encoders
from tests.ran.messages.test_decoding import CELLS, COPY, REPORT
from tests.ran.messages.test_fast_paths import outcome

SCRATCH = tempfile.TemporaryDirectory()
LOG = encoders.logged(1.8e9, 1, *CELLS, location=encoders.location(1, 2, 3)).encode()
EXPORTS = [path.read_bytes() for path in sorted(CASES.iterdir())]


def as_file(content):
    path = Path(SCRATCH.name, "input.csv")
    path.write_bytes(content)
    return path


def imported(content):
    folder = Path(SCRATCH.name, "site")
    write_site_folder(folder, assemble(folder, read_files([as_file(content)], Options())))


def frames(content):
    for frame in rmr.Splitter().feed(content):
        for answer in rmr.RouteTables().feed(frame.payload):
            frame.answer(22, answer, "here:1")


def log(content):
    for entry in ReportLog().feed(content.decode(errors="replace").split("\n")):
        if isinstance(entry, Logged):
            rrc.from_json(entry.json)


def quick_ways(content):
    if measurement := usual_report.read(content):
        assert measurement == outcome(rrc.decode_in_full, content)
    if parameters := e2sm_rc.usual_parameters(content):
        assert parameters == outcome(e2sm_rc.parameters_in_full, content)


PARSERS = {
    "rrc": (lambda content: rrc.location_of(rrc.from_bytes(content).location or b""), [REPORT]),
    "e2sm-rc": (e2sm_rc.from_indication, [COPY]),
    "quick-ways": (quick_ways, [encoders.rrc(*CELLS), COPY]),
    "e2ap": (e2sm_rc.from_e2ap, [encoders.e2ap(COPY)]),
    "rmr": (frames, [encoders.rmr_frame(20, b"newrt|start|a\nnewrt|end\n")]),
    "log": (log, [LOG]),
    "reports": (lambda content: read_report_rows(as_file(content)).for_site(town.site()), REPORTS.values()),
    "cues": (
        lambda content: read_cues(as_file(content), ["a"], None),
        [b"time_s,ue,lat,lon,x_m,y_m,sigma_m\n1,a,48,11,,,5\n"],
    ),
    "site": (lambda content: read_site_file(as_file(content)), [town.site().model_dump_json().encode()]),
    "import": (imported, [*SCANS.values(), *EXPORTS, LOG, b"cell,pci,lat,lon,beam azimuths\na,1,48,11,-5 5\n"]),
}

if __name__ == "__main__":
    logging.disable()
    parse, seeds = PARSERS[sys.argv[1]]
    corpus = tempfile.mkdtemp(dir=SCRATCH.name)
    for number, seed in enumerate(seeds):
        Path(corpus, str(number)).write_bytes(seed)

    def attempt(content):
        with suppress(DecodeError, InputError):
            parse(content)

    atheris.Setup([sys.argv[0], corpus, "-timeout=10", "-rss_limit_mb=4000", *sys.argv[2:]], attempt)
    atheris.Fuzz()

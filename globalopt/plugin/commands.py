"""For a command that starts or follows studies: study files, stores, stopping and the terminal."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from ..cli.app import Overrides as Overrides
    from ..cli.app import StudyFile as StudyFile
    from ..cli.stopping import SIGNALS as SIGNALS
    from ..cli.stopping import STOP_FILE as STOP_FILE
    from ..cli.stopping import was_stopped as was_stopped
    from ..cli.terminal import log_to_terminal as log_to_terminal
    from ..cli.terminal import stdout_reserved as stdout_reserved
    from ..report import draw_pictures as draw_pictures
    from ..run.study import Study as Study
    from ..run.walltime import Deadline as Deadline
    from ..run.walltime import seconds as seconds
    from ..store.inbox import Inbox as Inbox
    from ..store.lease import Run as Run
    from ..store.reader import read_folder as read_folder
    from ..store.sqlite.database import FILE_NAME as FILE_NAME
    from ..studyfile.build import backend_name as backend_name
    from ..studyfile.build import build_study as build_study
    from ..studyfile.build import default_folder as default_folder
    from ..studyfile.sweep import Case as Case
    from ..studyfile.sweep import read_cases as read_cases
    from ..studyfile.sweep import write_index as write_index

import_on_use(globals())

"""What `turbograph transmit` and `turbograph receive` read from and write to."""

import signal
import stat
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.errors import InputError
from turbograph.io.notes import amount
from turbograph.io.samples import Recording
from turbograph.io.text import printable

LOST = 1  # The exit status when something did not arrive.


class Source:
    """A recording's chunks. Ctrl-C ends them early, so that all that has been read is still decoded and written."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.samples = recording, 0
        self.is_interrupted = self._is_reading = False
        self.error: InputError | None = None
        """What ended the recording early, if anything did."""

    def __iter__(self) -> Iterator[Array]:
        chunks = iter(self.recording)
        while not self.is_interrupted:
            try:
                self._is_reading = True
                chunk = next(chunks, None)
                self._is_reading = False
            except KeyboardInterrupt:
                chunk, self.is_interrupted = None, True
            except InputError as error:
                chunk, self.error = None, error
            if chunk is None:
                break
            self.samples += len(chunk)
            yield chunk
        self._is_reading = False

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Holds a first interrupt back until the body is done. A second one stops at once."""
        with ExitStack() as restore:
            for number in (signal.SIGINT, signal.SIGTERM):
                is_ours = signal.getsignal(number) is signal.default_int_handler
                if is_ours and threading.current_thread() is threading.main_thread():
                    restore.callback(signal.signal, number, signal.signal(number, self._interrupt))
            yield
        if self.is_interrupted:
            raise KeyboardInterrupt

    def _interrupt(self, *_: object) -> None:
        if self._is_reading or self.is_interrupted:  # A silent pipe would keep a read waiting for ever.
            raise KeyboardInterrupt
        self.is_interrupted = True

    def no_frame(self) -> str:
        """The start of the message for a recording in which nothing was found."""
        rate = self.recording.sample_rate
        samples = amount(self.samples, "real sample" if self.recording.is_real else "complex sample")
        return f"no frame found in {samples}" + (f" at {rate:.10g} Hz ({self.samples / rate:.4g} s)" if rate else "")


def require_room(band: tb.Passband, sample_rate: float, width: float) -> None:
    """Refuse I and Q in which so many Hz around the carrier would wrap around the ends of the spectrum."""
    if sample_rate < (least := 2 * abs(band.carrier) + width):
        raise InputError(
            f"a sample rate of {sample_rate:.10g} Hz is too low: I and Q need {least:g} Hz for this signal at "
            f"{band.carrier:g} Hz from their centre. Check --sample-rate and --carrier"
        )


def require_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work, what could not be written or would destroy something."""
    for index, path in enumerate(outputs):
        try:
            if not path.parent.is_dir():
                raise InputError(f"cannot write {path}: there is no folder {path.parent}")
            with suppress(FileNotFoundError):  # `exists` may hide an overlong name, or links that go in a circle.
                if not stat.S_ISREG(path.stat().st_mode):
                    raise InputError(f"cannot write {path}: it is not a regular file")
            for other in [*inputs, *outputs[:index]]:
                if path.resolve() == other.resolve():
                    raise InputError(f"cannot write {path}: this command has another use for that file")
        except (OSError, RuntimeError) as error:  # The latter is for links that go round in a circle.
            raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def spool(out: Path) -> Iterator[IO[bytes]]:
    """A nameless file beside `out`. The system's own folder for such files may lie in memory."""
    try:
        with tempfile.TemporaryFile(dir=out.parent) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None


def tell(notes: Iterable[str | None]) -> None:
    """Print what needs the user's attention on standard error, after all else."""
    sys.stdout.flush()
    for note in filter(None, notes):
        print(printable(f"turbograph: {note}"), file=sys.stderr)

"""Lines of text, as an Arduino prints them: numbers or label:value, perhaps after a banner and a header."""

from drivers.block import Block
from drivers.formats import Memory, Message, PayloadDecoder, PayloadFormat, Refuse, StreamDecoder, StreamFormat
from drivers.formats._readings import SignalNames
from drivers.formats._table import Table

LONGEST_LINE = 16384  # bytes
TOO_LONG = f"no line end within {LONGEST_LINE} bytes; check the baud rate and the format"


class Format(StreamFormat, PayloadFormat):
    columns: SignalNames | None = None

    def stream_decoder(self, memory: Memory, refuse: Refuse) -> StreamDecoder:
        return _Stream(Table(self.columns, memory, refuse, trusting=False), refuse)

    def payload_decoder(self, topic: str, memory: Memory, refuse: Refuse) -> PayloadDecoder:
        stream = _Stream(Table(self.columns, memory, refuse, trusting=True), refuse)
        stream.restart(at_boundary=True)
        return lambda payload: Message(stream.feed(payload.rstrip(b"\0") + b"\n"))


class _Stream:
    def __init__(self, table: Table, refuse: Refuse) -> None:
        self._table = table
        self._refuse = refuse
        self.restart(at_boundary=False)

    def restart(self, at_boundary: bool) -> None:
        self._table.restart()
        self._unfinished = b""
        self._start_unseen = not at_boundary
        self._overlong = False

    def feed(self, chunk: bytes) -> list[Block]:
        *lines, self._unfinished = (self._unfinished + chunk).replace(b"\r", b"\n").split(b"\n")
        if lines and (self._start_unseen or self._overlong):
            fragment = lines.pop(0)
            if not self._overlong and len(fragment) <= LONGEST_LINE:
                self._table.read_fragment(fragment)
            self._start_unseen = self._overlong = False
        if len(self._unfinished) > LONGEST_LINE:
            if not self._overlong:
                self._refuse(TOO_LONG)
            self._unfinished, self._overlong = b"", True
        lines = list(filter(None, lines))
        short = [line for line in lines if len(line) <= LONGEST_LINE]
        for _ in range(len(lines) - len(short)):
            self._refuse(TOO_LONG)
        return self._table.read(short) if short else []

"""A large base64 field, decoded to a file in constant memory."""

import base64
import tempfile

from twisted.internet import task

from twisted_oboe import oboe


def document():
    """Stands in for a URL."""
    yield b'{"name": "zeros.bin", "content": "'
    for _ in range(100):
        yield base64.b64encode(bytes(99_999))
    yield b'"}'


async def main(reactor):
    rest = ""

    def write(piece, path, last):
        nonlocal rest
        # A piece may end anywhere, but base64 is decoded in groups of four.
        text = rest + "".join(piece.split())
        whole = len(text) if last else len(text) - len(text) % 4
        file.write(base64.b64decode(text[:whole], validate=True))
        rest = text[whole:]

    with tempfile.TemporaryFile() as file:
        await oboe(document(), keep=False).text("!.content", write)
        print(f"{file.tell()} bytes written")


task.react(main)

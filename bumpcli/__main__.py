import sys

from bumpcli.cli.main import program

sys.exit(program())

"""The flags that say where a run happens and where it is stored."""

import argparse


def farm(own: argparse.ArgumentParser) -> None:
    add = own.add_argument_group("where it runs").add_argument
    add("--workers", type=int, metavar="N", help="N local worker processes (default: as the job needs)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler: tcp://HOST:PORT, tls://HOST:PORT, or its file")
    add("--cluster", metavar="FILE.toml", help="start workers on the batch system that this file describes")
    add("--wait", type=float, metavar="SECONDS", help="give up after this long without workers")
    add("--tls-ca-file", metavar="FILE", help="the certificate of the cluster's authority")
    add("--tls-cert", metavar="FILE", help="your certificate")
    add("--tls-key", metavar="FILE", help="its private key")
    add("--no-progress", action="store_false", dest="progress", default=True, help="show no progress bar")


def output(own: argparse.ArgumentParser) -> None:
    own.add_argument("-o", "--output", metavar="RUN.h5", help="store the run; the same run in that file is continued")
    own.add_argument("--overwrite", action="store_true", help="replace whatever the file holds")


def shard(own: argparse.ArgumentParser) -> None:
    own.add_argument("--shard", metavar="K/N", help="count only part K of N, for `othfarm merge`")

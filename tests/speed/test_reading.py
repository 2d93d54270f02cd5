"""The files on which the benchmark times the reader."""

from speed.reading import measure_reading


def test_the_benchmark_reads_every_row_that_it_writes():
    assert measure_reading(300)[0] == 300

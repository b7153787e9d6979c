from beamkit.text import numbered, printable, size_text, table


def test_a_table_aligns_each_column_and_reads_no_cell_as_a_format():
    assert table([("a", "{0}", ""), ("long", "1", "x")], "<><") == "a     {0}\nlong    1  x"


def test_counts_agree_with_their_nouns():
    assert size_text(1, 1024, "primary user") == "1 primary user x 1,024 antennas"
    assert (numbered("user", [3]), numbered("user", [0, 1, 2, 5])) == ("user 3", "users 0-2, 5")


def test_control_characters_are_spelt_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\\n"

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.scpi import replies


@given(st.binary(max_size=40), st.sampled_from(["#2{:02}", "#({})"]), st.sampled_from(["", "\r"]))
def test_a_block_is_data_and_no_fragment_passes_for_the_reply(data, head, cr):
    whole = b"0;" + head.format(len(data)).encode() + data + f';-1,"a;#b"{cr}\n'.encode()
    assert all(replies.frame(bytearray(whole[:n])) is None for n in range(len(whole)))
    assert replies.frame(bytearray(whole + b"1\n")) == len(whole)
    first, block, last = replies.fields(whole)
    assert (first, block, last.strip()) == (b"0", data, b'-1,"a;#b"')


@pytest.mark.parametrize("reply", [b"#0abc\n", b"#9999999999", b"#12abc\n", b"#2xy\n"])
def test_a_broken_block_is_refused(reply):
    with pytest.raises(ValueError, match="block"):
        replies.frame(bytearray(reply))


@pytest.mark.parametrize("answer", ["9.91E37", "-9.9E37", "nan", "inf", "1_0", "", "1,2", "1e999"])
def test_no_number_is_made_up(answer):
    with pytest.raises(ValueError, match=r"not a number|no valid value"):
        replies.number(answer)


def test_byte_order_is_the_callers():
    assert replies.floats(struct.pack(">2f", 1.5, -2), 2, ">f4").tolist() == [1.5, -2]

"""LDPC codes and their encoders: any matrix, and the standards' own."""

import hashlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

import turbograph as tg
from tests.reference import ldpc as twin
from turbograph.blocks import LDPCCode, LDPCDecoder, LDPCEncoder
from turbograph.blocks.coding.ldpc import elimination, standards

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def message(k, frames=1):
    """Bits that do not depend on numpy's generators."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128(b"ldpc").digest(k * frames), np.uint8))[: k * frames].reshape(
        -1, k
    )


def digest(words):
    return hashlib.sha256(np.packbits(np.concatenate(words, axis=None))).hexdigest()[:16]


def assert_code_words(code, bits):
    words = LDPCEncoder(code)(bits)
    assert not (code.parity_check.astype(int) @ words.T % 2).any()
    assert_array_equal(words[:, code.info_positions], bits)
    return words


@pytest.mark.filterwarnings("ignore:.*should it be transposed")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(2, 10), st.floats(0.15, 0.8), st.integers(0, 999))
def test_the_encoder_gives_every_word_of_any_matrix_once(rows, columns, density, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((rows, columns)) < density).astype(int)
    matrix[np.arange(rows), rng.integers(columns, size=rows)] = matrix[0, ~matrix.any(axis=0)] = 1
    matrix = np.vstack([matrix, matrix[: seed % 3]])
    words = twin.words_of(matrix)
    if len(words) == 1:
        with pytest.raises(tg.InputError, match="leaves no information bit"):
            LDPCCode(matrix)
        return
    code = LDPCCode(matrix)
    assert len(words) == 2**code.k
    assert_array_equal(LDPCEncoder(code)(words[:, code.info_positions]), words)
    if len(np.unique(words[:, : code.k], axis=0)) == len(words):
        assert_array_equal(code.info_positions, range(code.k))


def gallager(n, seed=0):
    """A (3, 6) code with no structure. Each third of its rows sums to all ones, so two rows are dependent."""
    rng, band = np.random.default_rng(seed), np.eye(n // 6, dtype=int).repeat(6, axis=1)
    return np.vstack([band[:, rng.permutation(n)] for _ in range(3)])


def test_a_code_with_no_structure_and_dependent_rows():
    code = LDPCCode(gallager(1200))
    bits = message(code.k, 40)
    llr = np.random.default_rng(0).normal(4.0 - 8 * assert_code_words(code, bits), 8**0.5)
    assert code.k == 602
    assert_array_equal(LDPCDecoder(code)(llr).info < 0, bits)


def test_parity_bits_are_sought_elsewhere_if_the_last_columns_cost_too_much(monkeypatch):
    monkeypatch.setattr(elimination, "MAX_GAP", 20)
    code = LDPCCode(np.hstack([np.eye(150), gallager(300)]))
    assert code.info_positions[-1] >= code.k == 300
    assert_code_words(code, message(300))
    with pytest.raises(tg.InputError, match="above the limit of 20"):
        LDPCCode(gallager(3000))


def test_every_form_of_a_matrix_is_the_same_code():
    code = LDPCCode(HAMMING)
    stored_zero = sparse.csr_array(np.where(HAMMING, 1.0, 2.0))
    stored_zero.data %= 2
    for form in (HAMMING.tolist(), HAMMING > 0, sparse.csc_matrix(HAMMING), sparse.lil_array(HAMMING), stored_zero):
        assert {LDPCCode(form), pickle.loads(pickle.dumps(code))} == {code}
    assert repr(LDPCCode(HAMMING[::-1])) != repr(code)
    lifted = LDPCCode.from_base_matrix([[1, -1, 0], [0, 5, -1]], 3).parity_check.toarray()
    assert_array_equal(
        lifted[[0, 2, 3]], [[0, 1, 0, 0, 0, 0, 1, 0, 0], [1, 0, 0, 0, 0, 0, 0, 0, 1], [1, 0, 0, 0, 0, 1, 0, 0, 0]]
    )


def test_a_pickled_code_leaves_the_tables_of_this_processor_behind():
    code = LDPCCode(HAMMING)
    before = pickle.dumps(code)
    LDPCDecoder(code)(np.full(7, 2.0))
    assert pickle.dumps(code) == before


def test_an_alist_with_more_checks_than_bits(tmp_path):
    def read(matrix, **options):
        (tmp_path / "h.alist").write_text(twin.alist_text(matrix))
        return LDPCCode.from_alist(tmp_path / "h.alist", **options)

    assert read(HAMMING.T) == LDPCCode(HAMMING)
    redundant, dependent = np.vstack([HAMMING] * 3), gallager(60)
    with pytest.warns(UserWarning, match=r"as a \(7, 4\) code, but its transpose is a \(9, 6\).*rows_first=True"):
        assert read(redundant) == read(redundant, rows_first=False) == LDPCCode(redundant)
    with pytest.warns(UserWarning, match=r"as a \(60, 32\) code, but its transpose is a \(30, 2\).*rows_first=False"):
        assert read(dependent.T) == read(dependent.T, rows_first=True) == LDPCCode(dependent)


# The digests pin the tables, which agreed with other public transcriptions of the standards when they were taken.
@pytest.mark.parametrize(
    ("family", "count", "expected"),
    [("802.11n", 12, "72bae2872761d323"), ("ccsds-tc", 3, "1aca3768945ff4ab"), ("dvb-s2", 21, "60714095c9b23668")],
)
def test_the_words_of_a_family(family, count, expected):
    codes = [LDPCCode.named(f"{family}-{size}") for size in standards._sizes(family)]
    for code in codes:
        assert code.k == code.n - code.parity_check.shape[0] == code.info_positions[-1] + 1
        assert len(code._sums.terms) < 3 * code.parity_check.nnz  # Linear time.
    assert (len(codes), digest([assert_code_words(code, message(code.k)) for code in codes])) == (count, expected)


def test_dvb_s2_has_the_standards_lengths_and_its_structure_is_found():
    codes = [LDPCCode.named(f"dvb-s2-16200-{rate}") for rate in ("1/4", "1/2", "3/4", "8/9")]
    assert [(code.k, code._layers.size) for code in codes] == [(3240, 360), (7200, 360), (11880, 360), (14400, 360)]


def test_the_ar4ja_codes_puncture_their_last_columns():
    words = []
    for k in (1024, 4096, 16384):
        for rate, size in [("1/2", k // 2), ("2/3", k // 4), ("4/5", k // 8)]:
            code = LDPCCode.named(f"ccsds-ar4ja-{k + 2 * size}-{rate}")
            assert (code.k, code.parity_check.shape) == (k, (3 * size, k + 3 * size))
            words.append(word := LDPCEncoder(code)(message(k))[0])
            assert_array_equal(word[:k], message(k)[0])
            assert LDPCDecoder(code)(np.inf * (1 - 2.0 * word)).iterations < 4  # Some punctured bits meet all checks.
    assert digest(words) == "e8f4e96112857339"


def test_c2_is_the_standards_subcode():
    """Its generator is made of circulants whose first rows end in 0, and the first of which starts with 55BF56CC."""
    whole, short = LDPCCode.named("ccsds-c2-8176-7/8"), LDPCCode.named("ccsds-c2-8160-7/8")
    assert (LDPCCode(whole.parity_check).k, whole.k, short.k) == (7156, 7154, 7136)
    assert_array_equal(whole.info_positions, range(7154))
    first, later = (assert_code_words(whole, np.eye(7154, dtype=np.int8)[z::511]).reshape(14, 16, 511) for z in (0, 9))
    assert not first[:, 14:, -1].any()
    assert np.packbits([0, *first[0, 14, :31]]).tobytes().hex() == "55bf56cc"
    assert_array_equal(later, np.roll(first, 9, axis=-1))
    bits = message(7136)[0]
    word = LDPCEncoder(short)(bits)
    assert_array_equal(word, [*LDPCEncoder(whole)(np.r_[[0] * 18, bits])[18:], 0, 0])
    assert_array_equal(LDPCDecoder(short)(np.random.default_rng(0).normal(10 - 20.0 * word, 20**0.5)).info < 0, bits)


@pytest.mark.parametrize(
    ("graph", "columns", "length", "expected"), [(1, 22, 66, "5dc6ffb6097d0b46"), (2, 10, 50, "578ece58bb16c893")]
)
def test_5g_at_every_lifting_size(graph, columns, length, expected):
    words = []
    for size in sorted(standards._NR_SETS):
        code, bits = LDPCCode.nr(columns * size, length * size, base_graph=graph, lifting=size), message(columns * size)
        words.append(word := np.r_[bits[0, : 2 * size], LDPCEncoder(code)(bits)[0]])
        assert not (code.parity_check.astype(int) @ word % 2).any()
        assert len(code._sums.terms) < 3 * code.parity_check.nnz
    assert (len(words), digest(words)) == (51, expected)


@pytest.mark.parametrize(
    ("k", "n", "columns", "size"),
    [(192, 400, 52, 32), (193, 400, 52, 26), (292, 300, 52, 40), (293, 400, 68, 14), (560, 1800, 52, 72),
     (640, 1800, 52, 72), (641, 1800, 52, 72), (3824, 5708, 52, 384), (3824, 5707, 68, 176), (3840, 15360, 52, 384)],
)  # fmt: skip
def test_5g_chooses_its_base_graph_and_lifting_size(k, n, columns, size):
    assert LDPCCode.nr(k, n).parity_check.shape[1] == columns * size


@pytest.mark.parametrize(
    ("k", "n", "order", "buffer"), [(100, 1200, 2, None), (1000, 1200, 6, None), (1000, 1200, 4, 2000)]
)
def test_5g_rate_matching_walks_round_the_buffer(k, n, order, buffer):
    code = LDPCCode.nr(k, n, (0, 1, 2, 3), order, buffer=buffer)
    checks, columns = code.parity_check.shape
    starts, whole = ((0, 17, 33, 56), 66) if k > 292 else ((0, 13, 25, 43), 50)
    size, expected = columns // (whole + 2), []
    ring = buffer or whole * size
    for start in starts:
        walk = (2 * size + (start * ring // (whole * size) * size + j) % ring for j in range(9 * n))
        selected = [bit for bit in walk if not k <= bit < columns - checks]
        expected += [selected[i * n // order + j] for j in range(n // order) for i in range(order)]
    assert code.sent_positions.tolist() == expected


def test_two_redundancy_versions_decode_what_one_cannot():
    both, first, bits = LDPCCode.nr(500, 600, (0, 2)), LDPCCode.nr(500, 600), message(500, 10)
    llr = np.random.default_rng(0).normal(3.5 - 7 * LDPCEncoder(both)(bits), 7**0.5)
    assert_array_equal(LDPCDecoder(both)(llr).info < 0, bits)
    assert ((LDPCDecoder(first)(llr[:, :600]).info < 0) != bits).any(axis=1).all()


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: LDPCCode([[1, 2, 0], [0, 1, 1]]), r"must be binary, but holds 2 at \[0, 1\]"),
        (lambda: LDPCCode([[1, -1, 0], [0, 1, 1]]), "use LDPCCode.from_base_matrix"),
        (lambda: LDPCCode([[1, np.nan, 1]]), "holds nan"),
        (lambda: LDPCCode(sparse.coo_array(([1, 1, 1], ([0, 0, 0], [0, 1, 1])))), "holds 2"),
        (lambda: LDPCCode([[1, 1, 1], [0, 0, 0]]), "row 1 .* is empty"),
        (lambda: LDPCCode([[1, 1, 0, 1]]), "column 2 .* is empty"),
        (lambda: LDPCCode(HAMMING.T), "should it be transposed"),
        (lambda: LDPCCode("nr-1000-1/2"), "use LDPCCode.named"),
        (lambda: LDPCCode(sparse.coo_array((10**9, 10**10))), "above the limit of 1048576"),
        (lambda: LDPCCode(np.broadcast_to(np.int8(1), (3000, 3000))), "above the limit of 4194304"),
        (lambda: LDPCCode.from_base_matrix(np.zeros((40, 80)), 10_000), "above the limit of 4194304"),
        (lambda: LDPCCode.from_base_matrix([[0, 0.5]], 4), "whole shifts"),
        (lambda: LDPCCode.named("wifi"), "family-n-rate"),
        (lambda: LDPCCode.named("802.11n-640-1/2"), "the nearest is '802.11n-648-1/2'"),
        (lambda: LDPCCode.named("dvb-s2-16200-9/10"), "the nearest is 'dvb-s2-16200-8/9'"),
        (lambda: LDPCCode.named("nr-1000-1/3"), "not a whole number; the nearest is 'nr-999-1/3'"),
        (lambda: LDPCCode.named("nr-20000-1/2"), "limit of 8448; the nearest is 'nr-16896-1/2'"),
        (lambda: LDPCCode.nr(9000, 20000), "the nearest has k = 8448"),
        (lambda: LDPCCode.nr(500, 400), "the nearest has n = 501"),
        (lambda: LDPCCode.nr(500, 1001, bits_per_symbol=4), "the nearest is 1000 or 1004"),
        (lambda: LDPCCode.nr(500, 10**12), "above the limit"),
        (lambda: LDPCCode.nr(500, 1000, rv=4), "rv is 4"),
        (lambda: LDPCCode.nr(500, 1000, lifting=65), "the nearest is 64"),
        (lambda: LDPCEncoder(LDPCCode(HAMMING))([1, 0, 1]), "has 4 information bits, got 3"),
        (lambda: LDPCCode(HAMMING).info_bits_within(6), "no word .* fits in 6 bits"),
    ],
)
def test_bad_input_is_refused(make, text):
    with pytest.raises(tg.InputError, match=text):
        make()


def test_a_transposed_matrix_with_dependent_checks_gets_a_warning():
    checks = np.vstack([HAMMING, HAMMING[0] ^ HAMMING[1], HAMMING[1] ^ HAMMING[2]])
    checks = np.block([[checks, np.zeros((5, 20), int)], [np.zeros((10, 7), int), np.tile(np.eye(10, dtype=int), 2)]])
    with pytest.warns(UserWarning, match=r"27 x 15 matrix gives a \(15, 2\) code: should it be transposed"):
        LDPCCode(checks.T)

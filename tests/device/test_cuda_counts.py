"""The counter behind scripts/check-cuda, on HLO whose cost is worked out by hand."""

import jax
import numpy as np
import pytest
from jax import lax

from benchmarks.cuda.hlo import cost_of, largest_array
from benchmarks.cuda.turns import turns_of, with_sites

HLO = """HloModule m

%fused (p: f32[4]) -> f32[4] {
  %p = f32[4]{0} parameter(0)
  ROOT %n = f32[4]{0} negate(%p)
}

%one (p: f32[4]) -> f32[4] {
  %p = f32[4]{0} parameter(0)
  ROOT %f = f32[4]{0} fusion(%p), kind=kLoop, calls=%fused, metadata={op_name="jit(f)/while(x)"}
}

%two (p: f32[4]) -> f32[4] {
  %g = (f32[4]{0}, /*index=1*/s8[9]{0}) custom-call(%p), custom_call_target="__cublas$gemm"
  %e = f32[4]{0} get-tuple-element(%g), index=0
  ROOT %c = f32[4]{0} copy(%e)
}

%tile (p: f32[4]) -> f32[4] {
  %w = f32[4]{0} while(%p), condition=%one, body=%two, backend_config={"known_trip_count":{"n":"100"}}
  %v = f32[4] while(%w), condition=%one, body=%two, metadata={op_name="site2/while/vmap(site0)/while"}
  %b = f32[4] conditional(%i), true_computation=%one, false_computation=%two, metadata={op_name="site1/cond"}
}

ENTRY %main (p: f32[4]) -> f32[4] {
  ROOT %w = f32[4]{0} while(%p), condition=%one, body=%tile, metadata={op_name="f/site2/while"}
}
"""


def test_loops_multiply_and_open_ones_make_the_host_wait():
    tile = 2 * 100 + (4 + 2 * 3) + (0.25 * 2 + 0.75 * 1)
    assert cost_of(HLO, [[3], [0.25, 0.75], [4]])[:2] == (5 + 4 * tile, 5 + 4 * (4 + 1))
    with pytest.raises(ValueError, match="no run has counted"):
        cost_of(HLO.replace("site1", "other"), [[3], [0.25, 0.75], [4]])


def collatz(start):
    def step(number):
        return lax.cond(number % 2 == 0, lambda: number // 2, lambda: 3 * number + 1)

    return jax.jit(lambda number: lax.while_loop(lambda number: number > 1, step, number))(start)


def test_a_run_gives_the_turns_of_each_site_and_the_compiled_text_its_number():
    """From 6 the steps are 3, 10, 5, 16, 8, 4, 2, 1, and from 4 they are 2, 1."""
    starts = np.array([6, 4], np.int32)
    traced = jax.jit(lambda starts: lax.map(collatz, starts)).trace(starts)
    assert turns_of(traced, starts) == ([[0.2, 0.8], [5.0]], [2, 0])
    text = with_sites(traced)[0].lower(starts).as_text(debug_info=True)
    assert "site0/cond" in text and "site1/while" in text


STEP = """HloModule m

%step (table: f32[100,8], i: s32[], scale: s16[8]) -> f32[100,8] {
  %table = f32[100,8]{1,0} parameter(0)
  %i = s32[] parameter(1)
  %scale = s16[8]{0} parameter(2)
  %row = f32[1,8]{1,0} dynamic-slice(%table, %i, %i), dynamic_slice_sizes={1,8}
  %new = f32[1,8]{1,0} multiply(%row, %scale)
  ROOT %out = f32[100,8]{1,0} dynamic-update-slice(%table, %new, %i, %i)
}

ENTRY %main (table: f32[100,8], i: s32[], scale: s16[8]) -> f32[100,8] {
  %table = f32[100,8]{1,0} parameter(0)
  %f = f32[100,8]{1,0} fusion(%table, %i, %scale), kind=kLoop, calls=%step
  ROOT %c = f32[100,8]{1,0} copy(%f)
}
"""


def test_a_kernel_moves_the_rows_that_it_touches_and_a_copy_moves_all():
    assert cost_of(STEP, []).bytes_moved == (32 + 4 + 16 + 32) + 2 * 3200
    assert largest_array(STEP) == 800


GATHER = """HloModule m

%take (table: f32[100,100], rows: s32[2]) -> f32[2,100] {
  %table = f32[100,100]{1,0} parameter(0)
  %rows = s32[2]{0} parameter(1)
  ROOT %taken = f32[2,100]{1,0} gather(%table, %rows), start_index_map={0}
}

ENTRY %main (table: f32[100,100], rows: s32[2]) -> f32[2,100] {
  ROOT %f = f32[2,100]{1,0} fusion(%table, %rows), kind=kLoop, calls=%take
}
"""


def test_a_gather_of_columns_reads_a_sector_for_each_element():
    assert cost_of(GATHER, []).bytes_moved == 800 + 8 + 800
    assert cost_of(GATHER.replace("map={0}", "map={1}"), []).bytes_moved == 8 * 800 + 8 + 800

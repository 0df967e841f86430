"""The counter behind scripts/check-cuda, on HLO whose cost is worked out by hand."""

from benchmarks.cuda.hlo import ASSUMED_TURNS, cost_of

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
  %v = f32[4]{0} while(%w), condition=%one, body=%two
  ROOT %b = f32[4]{0} conditional(%i, %v, %v), branch_computations={%one, %two}
}

ENTRY %main (p: f32[4]) -> f32[4] {
  ROOT %w = f32[4]{0} while(%p), condition=%one, body=%tile
}
"""


def test_loops_multiply_and_open_ones_make_the_host_wait():
    assert cost_of(HLO)[:2] == (1 + 200 + 3 * ASSUMED_TURNS + 2, 1 + ASSUMED_TURNS + 1)
    assert cost_of(HLO, outer_loops=2)[:2] == (1 + 200 + 3 + 2, 3)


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
    assert cost_of(STEP).bytes_moved == (32 + 4 + 16 + 32) + 2 * 3200

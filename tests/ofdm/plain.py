"""NR slots in plain NumPy, written from the standard's rules and sharing only the LDPC encoder with pnjax."""

from fractions import Fraction

import numpy as np

import pnjax


def gold(seed, length):
    first, second = [1] + [0] * 30, [seed >> n & 1 for n in range(31)]
    for n in range(1600 + length):
        first.append(first[n] ^ first[n + 3])
        second.append(second[n] ^ second[n + 1] ^ second[n + 2] ^ second[n + 3])
    return (np.array(first) ^ second)[1600 : 1600 + length]


def qam(bits, width):
    signs = 1 - 2.0 * bits.reshape(-1, width // 2, 2)
    level = signs[:, -1]
    for n in range(width // 2 - 2, -1, -1):
        level = signs[:, n] * (2 ** (width // 2 - 1 - n) - level)
    return (level[:, 0] + 1j * level[:, 1]) / np.sqrt(2 * (2**width - 1) / 3)


def seed_of(waveform, symbol):
    identity = waveform.n_id if waveform.dmrs_id is None else waveform.dmrs_id
    return (2**17 * (14 * waveform.slot + symbol + 1) * (2 * identity + 1) + 2 * identity) % 2**31


def dmrs_of(waveform, symbol):
    count = 6 * waveform.prbs
    if not waveform.dft_spread:
        return qam(gold(seed_of(waveform, symbol), 12 * waveform.first_prb + 2 * count), 2)[-count:]
    prime = max(n for n in range(2, count) if all(n % m for m in range(2, n)))
    group = (waveform.n_id if waveform.dmrs_id is None else waveform.dmrs_id) % 30
    steps = np.arange(count) % prime
    return np.exp(-1j * np.pi * int(prime * (group + 1) / 31 + 0.5) * steps * (steps + 1) / prime)


def ptrs_of(waveform, width):
    places = waveform.ptrs_places
    if not waveform.dft_spread:
        return dmrs_of(waveform, waveform.dmrs_symbols[0])[places // 2]
    size = int(waveform.ptrs[-1])
    cover = ["++++", "+-+-", "++--", "+--+"][waveform.rnti % size][:size] * (len(places) // size)
    signs = (1 - 2.0 * gold(seed_of(waveform, waveform.ptrs_symbols[0]), len(places))) * (1 + 1j) / 2**0.5
    corner = {2: 1, 4: 3 / 5**0.5, 6: 7 / 21**0.5, 8: 15 / 85**0.5}[width]
    return corner * np.array([int(f"{sign}1") for sign in cover]) * signs * 1j ** (places % 2)


def grids(link, payloads):
    """The spectra, of shape (slots, layers, 14, subcarriers)."""
    waveform, layers, width, bits = link.waveform, link.layers, link.constellation.bits_per_symbol, payloads
    if link.transport:
        bits = np.array(link.transport.codewords(payloads))[:, link.transport.order]
        bits ^= gold(waveform.rnti * 2**15 + waveform.n_id, bits.shape[1]).astype(bits.dtype)
    grid = np.zeros((len(bits), layers, 14, waveform.subcarriers), complex)
    grid[..., waveform.data_mask] = qam(bits, width).reshape(len(bits), -1, layers).swapaxes(1, 2)
    for symbol in waveform.ptrs_symbols:
        grid[:, 0, symbol, waveform.ptrs_places] = layers**0.5 * ptrs_of(waveform, width)
    grid = np.fft.fft(grid, norm="ortho") if waveform.dft_spread else grid
    for symbol in waveform.dmrs_symbols:
        grid[:, :, symbol, ::2] = 2**0.5 * dmrs_of(waveform, symbol)
        grid[:, 1:, symbol, 2::4] *= -1
    return grid / layers**0.5


def samples_of(waveform, grid, others=None, window=0):
    """`others` draws what fills the rest of the carrier. The window fades out each symbol's last samples."""
    size, width, first = waveform.fft, 12 * (waveform.carrier_prbs or waveform.prbs), 12 * waveform.first_prb
    whole = np.zeros((*grid.shape[:-1], width), complex)
    if others:
        whole += others.choice([1, 1j, -1, -1j], whole.shape) / grid.shape[1] ** 0.5
    used = slice(waveform.first_symbol, waveform.first_symbol + (waveform.symbols or 14))
    whole[..., used, first : first + grid.shape[-1]] = grid[..., used, :]
    scale = round(waveform.spacing / 15e3)
    prefixes = [size * (9 + scale * (n % (7 * scale) == 0)) // 128 for n in range(14 * scale)]
    earlier = 14 * (waveform.slot % scale)
    begun = sum(prefixes[:earlier]) + earlier * size
    out, at = np.zeros((*grid.shape[:-2], window + waveform.samples), complex), 0
    rise = np.sin(np.pi / 2 * (np.arange(window) + 0.5) / max(window, 1)) ** 2
    for symbol, prefix in enumerate(prefixes[earlier : earlier + 14]):
        times = np.arange(-prefix - window, size)
        waves = np.exp(2j * np.pi * np.outer(np.arange(width) - width // 2, times) / size) / size**0.5
        turns = Fraction(waveform.carrier or 0) * (begun + at + prefix) / Fraction(waveform.sample_rate) % 1
        shape = np.concatenate([rise, np.ones(prefix + size - window), rise[::-1]])
        out[..., at : at + len(times)] += (
            whole[..., symbol, :] @ waves * shape * np.exp(-2j * np.pi * float(turns))
        )
        at += prefix + size
    return out[..., window:]


def on_the_air(link, snr_db, count, seed, *, late=0.0, offset=0.0, gain=1.0, window=0, is_shared=False):
    """The samples, the payloads, and the channel without `gain` and `late`, which is in samples."""
    generator, waveform = np.random.default_rng(seed), link.waveform
    payloads = generator.integers(0, 2, (count, link.payload_bits))
    sent = samples_of(
        waveform, grids(link, payloads), np.random.default_rng(1) if is_shared else None, window
    )

    def normal(*shape):
        return generator.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5

    def turned(values, oscillator, number):
        key = np.array([seed, number], np.uint32)
        phase = (
            0 if oscillator is None else pnjax.draw_phase(key, oscillator, waveform.samples, count)[:, None]
        )
        return values * np.exp(1j * np.asarray(phase, float))

    delays, shares = link.channel.delays * waveform.sample_rate, link.channel.shares
    taps = normal(count, link.rx_antennas, link.layers, len(delays))
    if link.channel.line_of_sight:
        taps[..., 0] = np.fft.fft(np.eye(link.rx_antennas))[:, : link.layers]
    taps *= shares**0.5
    size = waveform.samples + waveform.fft
    paths = taps @ np.exp(-2j * np.pi * np.outer(delays + late, np.fft.fftfreq(size)))
    leaving = np.fft.fft(turned(sent, link.tx_oscillator, 0), size)
    arriving = np.fft.ifft((paths * leaving[:, None]).sum(axis=2))[..., : waveform.samples]
    arriving += 10 ** (-snr_db / 20) * normal(*arriving.shape)
    ramp = np.exp(2j * np.pi * offset * np.arange(waveform.samples) / waveform.sample_rate)
    first = 12 * waveform.first_prb - 6 * (waveform.carrier_prbs or waveform.prbs)
    response = taps @ np.exp(
        -2j * np.pi * np.outer(delays, first + np.arange(waveform.subcarriers)) / waveform.fft
    )
    received = gain * ramp * turned(arriving, link.oscillator, 1)
    received, response = (
        each.reshape(count, *(n for n in each.shape[1:] if n > 1)) for each in (received, response)
    )
    return received.astype(np.complex64), payloads, response

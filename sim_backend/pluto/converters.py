"""The sample clock: blocks between the kernel's buffers and a simulated radio."""

import numpy as np

from dsp.arrays import Complex, Real
from sdr.radio import Outcome, Radio
from sim_backend.pluto.attributes import ADC, DAC
from sim_backend.pluto.board import Board, Buffer
from sim_backend.rf.dc_loop import DcLoop
from sim_backend.rf.randomness import generator

_IDLE_STEP = 4096
_LEVELS = 2048
_MOST_RX_GAIN_DB = 71  # the simulated radio's limit, which is the same in every band
_TEST_TONE_RAD = 2 * np.pi / 32


class Converters:
    """Call `play`, `listen`, `release` and `deliver` in turn; all but `listen` under the lock."""

    def __init__(self, board: Board, radio: Radio, dc_offset: Complex) -> None:
        self._board, self._radio = board, radio
        self._lead_ticks = radio.capabilities.lead_ticks + 2  # how early the air needs a burst
        self._residual_dc = dc_offset[:, None]
        self._dc_loop = DcLoop(len(dc_offset), radio.settings.sample_rate_hz)
        self._rng = generator(radio.capabilities.serial, "dma")
        self.ticks = radio.now()
        self._playing: Buffer | None = None  # until the DAC starves, or the buffer is replaced
        self._free_ticks = 0  # the tick at which the samples already sent to the air end
        self._gains_db: tuple[float, float] | None = None

    @property
    def step_ticks(self) -> int:
        buffer = self._board.buffers.get(ADC)
        return buffer.samples if buffer else _IDLE_STEP

    def play(self) -> int:
        """Put on the air each block that begins within the next step, and give its length."""
        board, chip, count = self._board, self._board.chip, self.step_ticks
        gains_db = chip.gains_db(DAC)[0], min(chip.gains_db(ADC)[0], _MOST_RX_GAIN_DB)
        if gains_db != self._gains_db:
            self._gains_db = gains_db
            self._radio.set_gains(*gains_db)
        buffer, earliest_ticks = board.buffers.get(DAC), self.ticks + self._lead_ticks
        self._free_ticks = max(self._free_ticks, earliest_ticks)
        if buffer and buffer.blocks and buffer is not self._playing:
            board.cores.lost[DAC], self._playing = True, buffer
            self._send(None, int(self._rng.integers(count)))  # the data may arrive at any moment
        while self._free_ticks < earliest_ticks + count:
            if buffer and buffer.blocks:
                self._send(buffer, buffer.samples)
                if not buffer.cyclic:
                    buffer.blocks.popleft()
                    buffer.playing_until.append(self._free_ticks)
            else:
                board.cores.lost[DAC], self._playing = True, None
                self._send(None, earliest_ticks + count - self._free_ticks)
        return count

    def listen(self, count: int) -> Complex | None:
        """Let a step of virtual time pass. None if a fault of the simulated radio lost it."""
        board, start_ticks = self._board, self.ticks
        with board.changed:
            buffer = board.buffers.get(ADC)
            stalled = ADC in board.held
            no_room = stalled and (buffer is None or buffer.full)
        if no_room:  # after a long jump in time, skip ahead without rendering samples
            self._radio.wait_until(start_ticks + count)
            self.ticks += count
            return None
        capture = self._radio.receive(start_ticks, count)
        self.ticks += count
        # The air's history may not cover a jump in time, but the kernel's queue still fills.
        return capture.samples if stalled or capture.outcome is Outcome.OK else None

    def release(self) -> None:
        """Free the blocks that have been played."""
        if any(report.outcome is not Outcome.OK for report in self._radio.finished_bursts()):
            self._board.cores.lost[DAC] = True
        if buffer := self._board.buffers.get(DAC):
            while buffer.playing_until and buffer.playing_until[0] <= self.ticks:
                buffer.playing_until.popleft()

    def deliver(self, samples: Complex | None) -> None:
        """Queue a received block. If the buffer is full, drop it and raise the overflow flag."""
        board = self._board
        buffer = board.buffers.get(ADC)
        if buffer is None or buffer.full or samples is None or samples.shape[1] != buffer.samples:
            board.cores.lost[ADC] = True
            return
        heard = np.zeros((buffer.samples, len(buffer.channels)), np.complex64)
        samples, scales = self._remove_dc(samples), self._scales(ADC)
        for column, channel in enumerate(buffer.channels):
            if board.chip.test_signal == ADC:
                heard[:, column] = _LEVELS * _test_tone(self.ticks, buffer.samples)
            elif channel < len(samples):
                chip_out = samples[channel] * float(_LEVELS * scales[channel])
                heard[:, column] = board.cores.corrected(ADC, channel, chip_out)
        words = np.rint(heard.view(np.float32)).clip(-_LEVELS, _LEVELS - 1).astype("<i2")
        buffer.blocks.append(words.tobytes())

    def _remove_dc(self, block: Complex) -> Complex:
        """Apply the AD9363's DC removal, which also cancels any signal at its own carrier."""
        # The simulated radio's own offset models what the loop leaves, so it is not removed.
        estimates = self._dc_loop.estimates(block - self._residual_dc, self._board.chip.tracks_dc)
        parts = np.ascontiguousarray(block, np.complex64).view(np.float32)
        cleaned = np.ascontiguousarray(block - estimates, np.complex64).view(np.float32)
        # A sample that the simulated radio clipped was beyond full scale, so it stays clipped.
        return np.where(np.abs(parts) < 1 - 1 / _LEVELS, cleaned, parts).view(np.complex64)

    def _send(self, buffer: Buffer | None, count: int) -> None:
        """Transmit the next `count` samples, from the buffer's first block if one is given."""
        cores, start_ticks = self._board.cores, self._free_ticks
        self._free_ticks += count
        fed = {}
        if buffer and (words := np.frombuffer(buffer.blocks[0], "<i2") >> 4).any():
            block = (words * np.float32(1 / _LEVELS)).view(np.complex64).reshape(count, -1)
            fed = dict(zip(buffer.channels, block.T, strict=True))
        burst = np.zeros((self._radio.capabilities.antennas, count), np.complex64)
        for channel, scale in enumerate(self._scales(DAC)[: len(burst)].tolist()):
            from_buffer = cores.sources[channel] == "buffer"
            samples = fed.get(channel) if from_buffer else cores.tones(channel, start_ticks, count)
            if self._board.chip.test_signal == DAC:
                burst[channel] = scale * _test_tone(start_ticks, count)
            elif samples is not None:
                burst[channel] = scale * cores.corrected(DAC, channel, samples)
        if burst.any():
            self._radio.transmit(burst, start_ticks)

    def _scales(self, core: str) -> Real:
        """Each channel's gain on top of the simulated radio's, or zero if it is off the air."""
        board, settings = self._board, self._radio.settings
        taken_db = settings.rx_gain_db if core == ADC else settings.tx_gain_db
        on_air = board.cores.factors[core] == 1 and board.chip.on_air(
            core, settings.frequency_hz, settings.sample_rate_hz
        )
        extra_db = np.array(board.chip.gains_db(core)) - taken_db
        return on_air * board.chip.fir_gain(core) * 10 ** (extra_db / 20)


def _test_tone(start_ticks: int, count: int) -> Complex:
    return np.exp(1j * _TEST_TONE_RAD * (start_ticks + np.arange(count)))

"""The public API of emg-streamer."""

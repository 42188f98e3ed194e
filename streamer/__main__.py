"""`python -m streamer` is `emg-streamer`."""

from streamer.cli import main

if __name__ == "__main__":
    main()

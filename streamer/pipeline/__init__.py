"""The asyncio pipeline: a source, a decomposer and sinks, none of which holds up another."""

from streamer.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]

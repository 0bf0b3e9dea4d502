"""A recogniser's live stream, made only when a test first pushes samples to it."""

from emgjax.recognition.compiling import Stream


class StreamOnDemand:
    latest = None

    def __init__(self, pipeline, earlier=None):
        self.pipeline = pipeline
        self.earlier = earlier
        self.stream = None

    def reset(self, **options):
        if self.stream:
            self.stream.reset(**options)

    def push(self, samples):
        if not self.stream:
            self.stream = Stream(self.pipeline, self.nearest_stream())
            StreamOnDemand.latest = self.stream
        return self.stream.push(samples)

    def nearest_stream(self):
        """The one whose program is likeliest to fit. `Stream` checks whether it does."""
        if self.stream:
            return self.stream
        return self.earlier.nearest_stream() if self.earlier else self.latest

class InMemory:
    """A simulated unit without its server."""

    def __init__(self, unit):
        self.unit = unit
        self.values = {tag.name: tag.quantity.value for tag in unit.tags}

    def run(self, seconds, watch, dt=0.5, each_step=lambda: None):
        samples = []
        for _ in range(round(seconds / dt)):
            each_step()
            self.unit.step(self.values, dt)
            samples.append(self.values[watch])
        return samples

from dspjax.models.rebuilding import rebuilt


def later(model):
    """The same model, with all of its data one step later."""

    def move(name, data):
        index = data.index
        return data.set_axis(index + (index[1] - index[0]))

    return rebuilt(model, move)

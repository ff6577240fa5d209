from ecgdl.models import Network


class Half(Network):
    def features(self, x):
        import keras

        keras.config.set_dtype_policy("mixed_float16")
        return keras.layers.Flatten()(x)

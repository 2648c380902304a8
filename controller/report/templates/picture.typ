// Compiles only if the picture can be decoded.
#image(json(bytes(sys.inputs.data)), width: 1cm)

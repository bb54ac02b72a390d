"""`--model`: a network of the user's own, from RGB pictures to RGB pictures, on ONNX Runtime."""

"""Pretrained speech encoders: exporting them from transformers, and running them with onnxruntime."""

"""Conditioning, noise tracking and segmentation."""

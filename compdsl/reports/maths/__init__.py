"""Typesetting: names and expressions become boxes, and boxes become LaTeX, MathML or Word's equations."""

"""What a process that flies needs from its operating system: to stop in order, and never to block.

Private to the package.
"""

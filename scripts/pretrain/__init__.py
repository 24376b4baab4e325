"""Train the policy that ships in the package: python -m scripts.pretrain"""
